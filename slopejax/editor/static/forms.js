// The tables under the drawing.

import { byId, html, soilColour, svg } from "./elements.js";
import { button, choice, number, ofPair, points, property, segments, text } from "./fields.js";
import { append, extent, get, groundAt, lines, list, overlap, set } from "./problem.js";

const LAWS = {
  "Mohr–Coulomb": { cohesion: "cohesion", friction_angle: "friction angle, °" },
  SHANSEP: { "shansep.ratio": "ratio", "shansep.exponent": "exponent", "shansep.pop": "POP" },
  "power curve": { "power_curve.a": "a", "power_curve.b": "b", "power_curve.shift": "shift" },
  "Hoek–Brown": { "hoek_brown.intact_strength": "intact strength", "hoek_brown.gsi": "GSI", "hoek_brown.mi": "mi" },
};
const LAW_KEYS = { shansep: "SHANSEP", power_curve: "power curve", hoek_brown: "Hoek–Brown" };
const IN_PLACE_OF = { friction_angle: ["tan_friction_angle", "tan φ"], "shansep.pop": ["shansep.ocr", "OCR"] };
const METHODS = ["bishop", "ordinary", "janbu", "spencer", "morgenstern-price", "critical-acceleration", "upper-bound", "finite-element"];
const ESTIMATORS = ["auto", "monte-carlo", "importance", "subset", "latin-hypercube", "sobol", "form", "sorm", "fosm"];

const row = (...cells) => html("tr", {}, cells.map((cell) => html("td", {}, cell)));
const labelled = (label, ...inputs) => [html("small", {}, label), ...inputs.flat()];
const table = (rows, isWide) => html("table", { class: isWide && "wide" }, rows);
const removal = (key) => button("Remove", () => set(key, undefined));
const rounded = (value) => Number(value.toFixed(1));

function lawChoice(soil, key) {
  const value = LAW_KEYS[Object.keys(LAW_KEYS).find((own) => own in soil)] ?? "Mohr–Coulomb";
  const write = (chosen) => {
    const dropped = ["cohesion", "friction_angle", "tan_friction_angle", "correlation", "past_stress", ...Object.keys(LAW_KEYS)];
    for (const own of dropped) delete get(key)[own];
    const law = Object.keys(LAW_KEYS).find((own) => LAW_KEYS[own] === chosen);
    if (law) get(key)[law] = {};
  };
  return [value, choice(`${key}.strength`, Object.keys(LAWS), { value, write })];
}

function scales(key) {
  const name = get(`${key}.autocorrelation_distance`) ? "autocorrelation_distance" : "scale_of_fluctuation";
  const write = (pair) => set(key, pair.includes("") ? undefined : { model: "exponential", ...get(key), [name]: pair });
  const inputs = ["across", "down"].map((placeholder, k) => ofPair(`${key}.${name}`, k, write, { placeholder }));
  return labelled(name.replaceAll("_", " "), inputs);
}

function soilRow(soil, k) {
  const key = `soil.${k}`;
  const [law, select] = lawChoice(soil, key);
  const strengths = Object.entries(LAWS[law]).map((usual) => {
    const other = IN_PLACE_OF[usual[0]];
    const [name, label] = other && get(`${key}.${other[0]}`) !== undefined ? other : usual;
    return labelled(label, property(`${key}.${name}`));
  });
  const swatch = svg("svg", { class: "swatch", width: 14, height: 14 }, svg("rect", { width: 14, height: 14, rx: 3, fill: soilColour(k) }));
  const remove = () => {
    set(key, undefined);
    for (const place of ["top", "polygon"]) delete get("soil.0")?.[place];
  };
  return row(
    [swatch, text(`${key}.name`, { class: "name", placeholder: `soil ${k + 1}` })],
    labelled("unit weight", property(`${key}.unit_weight`)),
    select,
    ...[0, 1, 2].map((n) => strengths[n] ?? ""),
    scales(`${key}.spatial`),
    list("soil").length > 1 && button("Remove", remove),
  );
}

function soils() {
  const add = () => {
    const { bottom, top } = extent();
    const count = list("soil").length;
    append("soil", { name: `soil ${count + 1}`, ...(count && { top: rounded(bottom + (top - bottom) / (count + 2)) }) });
  };
  return [table(list("soil").map(soilRow)), button("Add a layer", add)];
}

function linesAndWater() {
  const water = row(labelled("rise of the water table", property("water.rise")), labelled("unit weight of water", number("water.unit_weight")));
  return [table(lines().map(({ key, label }) => row(label, points(key))), true), table([water])];
}

function loads() {
  const { left, right } = extent();
  const at = (share) => rounded(left + share * (right - left));
  const spread = list("load").map((_, k) => row(
    "Load",
    labelled("from, to", ofPair(`load.${k}.x`, 0), ofPair(`load.${k}.x`, 1)),
    labelled("pressure", property(`load.${k}.pressure`)),
    "",
    removal(`load.${k}`),
  ));
  const single = list("line_load").map((_, k) => row(
    "Line load",
    labelled("x", number(`line_load.${k}.x`)),
    labelled("force", property(`line_load.${k}.force`)),
    labelled("angle, °", number(`line_load.${k}.angle`, { placeholder: 0 })),
    removal(`line_load.${k}`),
  ));
  return [
    table([
      ...spread,
      ...single,
      row("Earthquake", labelled("kh", property("seismic.kh")), labelled("kv", property("seismic.kv"))),
      row("Tension crack", labelled("depth", number("tension_crack.depth")), labelled("water depth", number("tension_crack.water_depth"))),
    ]),
    button("Add a load", () => append("load", { x: [at(0.7), at(0.85)], pressure: 10 })),
    button("Add a line load", () => append("line_load", { x: at(0.75), force: 10 })),
  ];
}

function supportRow(support, k) {
  const key = `support.${k}`;
  const ofRow = () => labelled("count, length, inclination", ["count", "length", "inclination"].map((own) => number(`${key}.row.${own}`)));
  const friction = `interface_friction_${"interface_friction_ratio" in support ? "ratio" : "angle"}`;
  const size = "width" in support || (support.kind === "geosynthetic" && !("diameter" in support)) ? "width" : "diameter";
  return row(
    choice(`${key}.kind`, ["anchor", "nail", "geosynthetic", "pile"]),
    support.row ? ofRow() : labelled("lines", segments(`${key}.lines`)),
    ...["capacity", "bond", "plate"].map((own) => labelled(own, property(`${key}.${own}`))),
    labelled(friction.endsWith("ratio") ? "tan δ / tan φ" : "friction δ, °", property(`${key}.${friction}`)),
    labelled(size, number(`${key}.${size}`)),
    labelled("spacing", number(`${key}.spacing`, { placeholder: 1 })),
    labelled("application", choice(`${key}.application`, ["", "active", "passive"])),
    removal(key),
  );
}

function supports() {
  const add = () => {
    const { left, right, bottom } = extent();
    const [x, reach] = [rounded((left + right) / 2), (right - left) / 4];
    const head = [x, groundAt(x)];
    const inward = groundAt(x + reach) >= groundAt(x - reach) ? reach : -reach;
    const tip = [x + inward, head[1] - Math.min(reach, head[1] - bottom) / 3].map(rounded);
    append("support", { kind: "anchor", lines: [[head, tip]], capacity: 100 });
  };
  return [table(list("support").map(supportRow), true), button("Add a support", add)];
}

function analysis() {
  const given = ["circle", "polyline"].find((own) => get(`stability.${own}`));
  const write = (chosen) => {
    for (const own of ["circle", "polyline"]) set(`stability.${own}`, undefined);
    set("stability.search", chosen || undefined);
  };
  const surfaces = choice("stability.search", ["", "circular", "noncircular", "critical-slip-field"], { value: given && `the given ${given}`, write });
  const range = (key) => [0, 1].map((k) => ofPair(key, k, (pair) => set(key, pair.includes("") ? undefined : pair)));
  const circle = ["centre.0", "centre.1", "radius"].map((own) => number(`stability.circle.${own}`));
  return [
    table([row(labelled("title", text("title", { class: "title" })))]),
    table([
      row(
        labelled("method", choice("stability.method", ["", ...METHODS])),
        labelled("surfaces", surfaces),
        ...(given ? [] : [labelled("entry from, to", range("stability.entry")), labelled("exit from, to", range("stability.exit"))]),
        given === "circle" ? labelled("centre, radius", circle) : !given && labelled("least depth", number("stability.minimum_depth")),
      ),
      row(
        labelled("reliability", choice("reliability.method", ["", ...ESTIMATORS])),
        labelled("samples", number("reliability.samples", { class: "name" })),
        labelled("model factor", property("stability.model_factor", 1)),
        labelled("target β", number("reliability.target_beta")),
      ),
    ]),
  ];
}

const TABS = { Soils: soils, "Lines and water": linesAndWater, Loads: loads, Supports: supports, Analysis: analysis };
let current = "Soils";
let fault = "";

// The inputs of that very key; or else those within it, or those of the table that holds it.
function inputsAt(root, key) {
  const related = [...root.querySelectorAll("[data-key]")].filter((each) => overlap(each.dataset.key, key));
  const exact = related.filter((each) => each.dataset.key === key);
  return exact.length ? exact : related;
}

// Marks the inputs of the key that is at fault, and the tabs that hold them.
export function markFault(key) {
  fault = key;
  for (const each of byId("form").querySelectorAll("[aria-invalid]")) each.removeAttribute("aria-invalid");
  for (const each of inputsAt(byId("form"), key)) each.setAttribute("aria-invalid", "true");
  for (const tab of byId("tabs").children) {
    tab.classList.toggle("faulty", Boolean(key) && inputsAt(html("div", {}, TABS[tab.textContent]()), key).length > 0);
  }
}

export function showForms() {
  const focused = document.activeElement?.dataset.key;
  byId("form").replaceChildren(...TABS[current]());
  const again = [...byId("form").querySelectorAll("[data-key]")].find((each) => each.dataset.key === focused);
  again?.focus();
  again?.select?.();
  for (const tab of byId("tabs").children) tab.setAttribute("aria-selected", tab.textContent === current);
  markFault(fault);
}

byId("tabs").append(...Object.keys(TABS).map((name) => {
  const click = () => {
    current = name;
    showForms();
  };
  return html("button", { role: "tab", click }, name);
}));
