// The drawing of the section, and dragging in it.

import { byId, soilColour, svg } from "./elements.js";
import { description } from "./forms.js";
import { bandsAt, extent, groundAt, groundLine, headsOf, isLine, isPoint, levelAt, lines, meanOf, nearest, risenHeads, risenTable, soilName, spanning, stageName } from "./geometry.js";
import { splice } from "./lists.js";
import { noting } from "./notices.js";
import { changed, edit, get, list, overlap, remember, set, within } from "./problem.js";

const MARGIN = 44; // px about the section, for the axes and the loads
const ARROW = 22; // px
const CROWDED = 9; // px: a handle nearer than this to the last is left out, until one zooms in
const SURVEYED = 12; // A line of more points than this, close together, shows a handle only under the pointer.
const SNAP = 14; // px: a support's head that is dragged this near to the ground goes onto it
const TICKS_APART = 70; // px at least

const canvas = byId("section");
const view = { scale: 1, x: 0, y: 0, isFitted: true }; // px to a unit, and the place at the top left
let answers = {};
let gesture;
let wasDragged = false;

const onScreen = ([x, y]) => [(x - view.x) * view.scale, (view.y - y) * view.scale];
const path = (points) => points.map((point) => onScreen(point).join()).join(" ");

function inWorld(event) {
  const box = canvas.getBoundingClientRect();
  return [view.x + (event.clientX - box.left) / view.scale, view.y - (event.clientY - box.top) / view.scale];
}

// To the roundest number within about a pixel.
function snapped(value) {
  const decimals = Math.max(Math.floor(Math.log10(view.scale * 2)), 0);
  return Number(value.toFixed(decimals));
}

// The box about the section and any water that stands above it.
function bounds() {
  const box = extent();
  const heads = list("water.boundaries").flatMap((_, k) => headsOf(`water.boundaries.${k}.head`));
  const others = lines().filter(({ kind }) => /reference|earlier/.test(kind)).map(({ place }) => spanning(place.get()));
  const drawn = [spanning(get("water.table")), spanning(get("water.before_drawdown")), risenTable("water"), ...risenHeads("water"), ...others];
  const tables = drawn.map((points) => points?.reduce((most, [, y]) => Math.max(most, y), -Infinity));
  return { ...box, top: Math.max(box.top, ...[...heads, ...tables].filter(Number.isFinite)) };
}

// After a change by the forms or by Undo, the view is fitted again if the section's size has changed.
export function follow() {
  if (!wasDragged && isLine(groundLine()) && JSON.stringify(bounds()) !== view.bounds) fit();
  view.bounds = JSON.stringify(bounds());
  wasDragged = false;
}

export function fit() {
  const { left, right, bottom, top } = bounds();
  const { width, height } = canvas.getBoundingClientRect();
  const room = [(width - 2 * MARGIN) / (right - left || 1), (height - 2.2 * MARGIN) / (top - bottom || 1)];
  view.scale = Math.max(Math.min(...room), 1e-6);
  view.x = (left + right) / 2 - width / 2 / view.scale;
  view.y = (bottom + top) / 2 + (height + MARGIN / 2) / 2 / view.scale;
  view.isFitted = true;
  draw();
}

function axes() {
  const { width, height } = canvas.getBoundingClientRect();
  const power = 10 ** Math.floor(Math.log10(TICKS_APART / view.scale));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each * view.scale >= TICKS_APART);
  const ticks = (from, pixels) =>
    Array.from({ length: Math.ceil(pixels / view.scale / step) }, (_, k) => (Math.ceil(from / step) + k) * step);
  const label = (value) => `${Number(value.toPrecision(10))} ${description()?.length ?? ""}`;
  return [
    ...ticks(view.x, width).flatMap((value) => {
      const [x] = onScreen([value, 0]);
      return [svg("line", { class: "grid", x1: x, x2: x, y2: height }), svg("text", { x: x + 3, y: height - 5 }, label(value))];
    }),
    ...ticks(view.y - height / view.scale, height).flatMap((value) => {
      const [, y] = onScreen([0, value]);
      return [svg("line", { class: "grid", y1: y, y2: y, x2: width }), svg("text", { x: 5, y: y - 3 }, label(value))];
    }),
  ];
}

// Each soil is painted over those before it, which is what the problem file means.
function soils() {
  const { bottom } = extent();
  const under = (line) => line && [...line, [line.at(-1)[0], bottom], [line[0][0], bottom]];
  const ground = spanning(groundLine());
  if (!ground) return [];
  const body = [...ground, ...(spanning(get("geometry.base")) ?? spanning(bottom)).toReversed()];
  const table = risenTable("water");
  const pond = table && [...table, ...ground.toReversed()];
  const shapes = list("soil").map((soil, k) => {
    const outline = k === 0 ? body : isLine(soil?.polygon) ? soil.polygon : under(spanning(soil?.top));
    return outline && svg("polygon", { points: path(outline), fill: soilColour(k) });
  });
  return [
    svg("clipPath", { id: "body" }, svg("polygon", { points: path(body) })),
    svg("clipPath", { id: "wet" }, table && svg("polygon", { points: path(under(table)) })),
    pond && svg("polygon", { class: "pond", points: path(pond), "clip-path": "url(#wet)" }),
    (answers.water?.ponds ?? []).map((outline) => svg("polygon", { class: "pond", points: path(outline) })),
    svg("g", { "clip-path": "url(#body)" }, shapes),
  ];
}

function caption(text, point, kind = "") {
  const [x, y] = onScreen(point);
  return svg("text", { class: `caption ${kind}`, x, y }, text);
}

// Each soil is named where it is thickest, and the names keep clear of each other.
function soilNames() {
  if (!isLine(groundLine())) return [];
  const { left, right } = extent();
  const places = Array.from({ length: 24 }, (_, k) => left + ((right - left) * (k + 2)) / 27)
    .flatMap((x) => bandsAt(x).map((band) => ({ ...band, x })));
  const taken = [];
  return list("soil").map((_, k) => {
    const halfWidth = (3.4 * soilName(k).length + 6) / view.scale;
    const isClear = ({ x, y }) => taken.every((other) => Math.abs(other.x - x) > halfWidth + other.halfWidth || Math.abs(other.y - y) * view.scale > 13);
    const own = places.filter((place) => place.soil === k).sort((one, other) => other.thickness - one.thickness);
    const place = own.find(isClear) ?? own[0];
    if (place) taken.push({ ...place, halfWidth });
    return place && caption(soilName(k), [place.x, place.y], "soil");
  });
}

// `move` takes the place to which it is dragged, and `remove` answers a double click.
function handle(key, kind, point, move, remove) {
  const [cx, cy] = onScreen(point);
  const pointerdown = (event) => {
    event.stopPropagation();
    begin(event, { move, remove, key });
  };
  const title = svg("title", {}, point.map((each) => Number(each.toFixed(3))).join(", "));
  return svg("circle", { class: `handle ${kind}`, "data-key": key, cx, cy, r: 4.5, pointerdown }, title);
}

const stroke = (key, kind, points) =>
  svg("polyline", { class: `line ${kind} ${overlap(key, answers.fault) ? "faulty" : ""}`, points: path(points) });

// Lines often lie close together, so each `number` has its label at another x.
function captionOn(points, text, number) {
  const ordered = points[0][0] > points.at(-1)[0] ? points.toReversed() : points;
  const x = ordered[0][0] + (0.1 + 0.8 * ((number * 0.382) % 1)) * (ordered.at(-1)[0] - ordered[0][0]);
  return caption(text, [x, levelAt(ordered, x) + 7 / view.scale], "minor");
}

function line({ key, place: own, kind, isClosed, label }, number) {
  const value = own.get();
  const points = Number.isFinite(value) ? spanning(value) : value;
  if (!isLine(points)) return { strokes: [], handles: [] };
  const drawn = isClosed ? [...points, points[0]] : points;
  const add = (place) => {
    own.set(points);
    splice(own, nearest(drawn, place).segment + 1, 0, place);
  };
  const pointerdown = (event) => {
    event.stopPropagation();
    begin(event, { add, key });
  };
  const strokes = [stroke(key, kind, drawn), svg("polyline", { class: "reach", points: path(drawn), pointerdown })];
  if (/reference|earlier/.test(kind)) {
    strokes.push(captionOn(points, label, number));
  } else if (label) {
    const [from, to] = points.slice(Math.floor(points.length / 2) - 1);
    strokes.push(caption(label, [(from[0] + to[0]) / 2, (from[1] + to[1]) / 2 + 10 / view.scale], "water"));
  }
  if (Number.isFinite(value)) {
    const middle = [(points[0][0] + points[1][0]) / 2, value];
    return { strokes, handles: [handle(key, kind, middle, ([, y]) => own.set(y))] };
  }
  let last = [Infinity, Infinity];
  const isSurveyed = points.length > SURVEYED && (Math.abs(points.at(-1)[0] - points[0][0]) * view.scale) / points.length < 4 * CROWDED;
  const handles = points.map((point, k) => {
    if (Math.hypot(point[0] - last[0], point[1] - last[1]) * view.scale < CROWDED) return undefined;
    last = point;
    const remove = points.length > (isClosed ? 3 : 2) && (() => splice(own, k, 1));
    return handle(`${key}.${k}`, isSurveyed ? `${kind} faint` : kind, point, (place) => within(own, k).set(place), remove);
  });
  return { strokes, handles };
}

// It ends on the ground. `degrees` turns it from straight down toward +x.
function arrow(key, x, degrees = 0) {
  const [length, tip] = [ARROW / view.scale, [x, groundAt(x)]];
  const back = (turn, share) => {
    const angle = ((degrees + turn) * Math.PI) / 180;
    return [tip[0] - share * length * Math.sin(angle), tip[1] + share * length * Math.cos(angle)];
  };
  return { tail: back(0, 1), stroke: stroke(key, "load", [back(0, 1), tip, back(25, 0.3), tip, back(-25, 0.3)]) };
}

function loads() {
  const spread = list("load").map((_, k) => {
    const x = get(`load.${k}.x`);
    if (!isPoint(x)) return undefined;
    const count = Math.min(Math.ceil((Math.abs(x[1] - x[0]) * view.scale) / ARROW) || 1, 60);
    const arrows = Array.from({ length: count + 1 }, (_, n) => arrow(`load.${k}`, x[0] + ((x[1] - x[0]) * n) / count));
    const end = (n) => handle(`load.${k}.x.${n}`, "load", arrows.at(-n).tail, ([to]) => set(`load.${k}.x.${n}`, to));
    const bar = stroke(`load.${k}`, "load", arrows.map(({ tail }) => tail));
    const pressure = isPoint(get(`load.${k}.pressure`)) ? get(`load.${k}.pressure`).join(" to ") : meanOf(`load.${k}.pressure`);
    const { tail } = arrows[Math.floor(count / 2)];
    const text = caption(`${pressure ?? "?"} ${description().stress}`, [(x[0] + x[1]) / 2, tail[1] + 11 / view.scale], "load");
    return { strokes: [bar, text, ...arrows.map((each) => each.stroke)], handles: [end(0), end(1)] };
  });
  const single = list("line_load").map((_, k) => {
    const [x, angle] = ["x", "angle"].map((name) => get(`line_load.${k}.${name}`));
    if (!Number.isFinite(x)) return undefined;
    const [key, own] = [`line_load.${k}.x`, arrow(`line_load.${k}`, x, Number(angle) || 0)];
    return { strokes: [own.stroke], handles: [handle(key, "load", own.tail, ([to]) => set(key, to + x - own.tail[0]))] };
  });
  return [...spread, ...single].filter(Boolean);
}

// A head that comes near the ground goes onto it.
function onGroundIfNear(place) {
  const found = isLine(groundLine()) && nearest(groundLine(), place);
  return found && found.distance * view.scale < SNAP ? found.place.map((each) => Number(each.toFixed(4))) : place;
}

// The lines of a row come from the server, which knows which way they run.
function supports() {
  return list("support").map((_, k) => {
    const given = list(`support.${k}.lines`);
    const heads = [...given.map((__, n) => `lines.${n}.0`), "row.first", "row.last"];
    const end = (name) => {
      const key = `support.${k}.${name}`;
      const move = (place) => set(key, heads.includes(name) ? onGroundIfNear(place) : place);
      return isPoint(get(key)) && handle(key, "support", get(key), move);
    };
    const drawn = get(`support.${k}.row`) ? (answers.supports?.[k] ?? []) : given.filter(isLine);
    return {
      strokes: drawn.map((points) => stroke(`support.${k}`, "support", points)),
      handles: [...heads, ...given.map((__, n) => `lines.${n}.1`)].map(end),
    };
  });
}

function footing() {
  const [centre, width, depth] = ["centre", "width", "depth"].map((name) => get(`footing.${name}`));
  if (![centre, width].every(Number.isFinite)) return { strokes: [], handles: [] };
  const [bottom, top] = [groundAt(centre) - (Number(depth) || 0), groundAt(centre) + 10 / view.scale];
  const corners = [[-1, bottom], [1, bottom], [1, top], [-1, top]].map(([side, y]) => [centre + (side * width) / 2, y]);
  const text = caption(`${meanOf("footing.pressure") ?? "?"} ${description().stress}`, [centre, top + 13 / view.scale], "load");
  return {
    strokes: [svg("polygon", { class: "footing", points: path(corners) }), text],
    handles: [handle("footing.centre", "load", [centre, top], ([x]) => set("footing.centre", x))],
  };
}

function givenCircle() {
  const [centre, radius] = ["centre", "radius"].map((name) => get(`stability.circle.${name}`));
  if (!isPoint(centre) || !(radius > 0)) return { strokes: [], handles: [] };
  const arc = Array.from({ length: 91 }, (_, k) => [centre[0] - radius * Math.cos((k * Math.PI) / 90), centre[1] - radius * Math.sin((k * Math.PI) / 90)]);
  const resize = ([x, y]) => set("stability.circle.radius", snapped(Math.hypot(x - centre[0], y - centre[1])));
  return {
    strokes: [stroke("stability.circle", "given", arc)],
    handles: [
      handle("stability.circle.centre", "given", centre, (place) => set("stability.circle.centre", place)),
      handle("stability.circle.radius", "given", arc[45], resize),
    ],
  };
}

// The faces between the arcs and the bar, each with the radius above it.
function faces({ centres, level }) {
  return centres.flatMap(([x, y]) => [
    svg("polyline", { class: "face", points: path([[x, level], [x, Math.max(groundAt(x), level)]]) }),
    svg("polyline", { class: "radius", points: path([[x, level], [x, y]]) }),
    svg("circle", { class: "centre", cx: onScreen([x, y])[0], cy: onScreen([x, y])[1], r: 2.5 }),
  ]);
}

function givenArcsAndBar() {
  const key = "stability.arcs_and_bar";
  const [centres, level] = ["centres", "level"].map((name) => get(`${key}.${name}`));
  if (!isLine(centres) || centres.length !== 2 || !Number.isFinite(level)) return { strokes: [], handles: [] };
  const [left, right] = centres.toSorted((one, other) => one[0] - other[0]).map(([x, y], side) =>
    Array.from({ length: 46 }, (_, k) => [x + (2 * side - 1) * (y - level) * Math.sin((k * Math.PI) / 90), y - (y - level) * Math.cos((k * Math.PI) / 90)]));
  return {
    strokes: [stroke(key, "given", [...left.toReversed(), ...right])],
    handles: [
      ...centres.map((centre, k) => handle(`${key}.centres.${k}`, "given", centre, (place) => set(`${key}.centres.${k}`, place))),
      handle(`${key}.level`, "given", [(centres[0][0] + centres[1][0]) / 2, level], ([, y]) => set(`${key}.level`, y)),
    ],
  };
}

const groundBetween = (from, to) =>
  [[from, groundAt(from)], ...(spanning(groundLine()) ?? []).filter(([x]) => x > from && x < to), [to, groundAt(to)]];

// The place of the least factor against uplift, and the ground over any lifted stretch.
function upliftMarks(uplift) {
  if (!uplift?.point) return [];
  const [x, y] = onScreen(uplift.point);
  return [
    ...uplift.lifted.map((ends) => svg("polyline", { class: "lifted", points: path(groundBetween(...ends)) })),
    svg("path", { class: "uplift", d: `M${x},${y}l5,9h-10z` }),
    caption(`uplift ${uplift.factor.toFixed(2)}`, [uplift.point[0], uplift.point[1] - 18 / view.scale], "uplift"),
  ];
}

// The table and the heads as a rise leaves them, now and in each stage that has a rise of its own.
function risenWater() {
  const strokes = (key, kind, water, rise) =>
    [risenTable(water, rise), ...risenHeads(water, rise)].map((points, k) => points && stroke(key, `${k ? "reference" : "water"} risen ${kind}`, points));
  const ofStages = list("stage").flatMap((_, k) => {
    const [water, key] = get(`stage.${k}.water`) ? [`stage.${k}.water`, `stage.${k}.water.rise`] : ["water", `stage.${k}.rise`];
    const table = Number.isFinite(meanOf(key)) && risenTable(water, meanOf(key));
    return table ? [...(meanOf(key) ? strokes(key, "earlier", water, meanOf(key)) : []), captionOn(table, `water, ${stageName(k)}`, k + 2.3)] : [];
  });
  return [...(meanOf("water.rise") ? strokes("water.rise", "", "water") : []), ...ofStages];
}

// What is drawn but not dragged: a crack, the limits of a search, points, solved water and an earthquake.
function marks() {
  const { left, right, top } = extent();
  const ground = spanning(groundLine());
  const crack = get("tension_crack.depth");
  const limit = (name) => {
    const ends = get(`stability.${name}`);
    if (!ground || !isPoint(ends)) return [];
    const points = groundBetween(...ends);
    const middle = (ends[0] + ends[1]) / 2;
    return [stroke(`stability.${name}`, "limit", points), caption(name, [middle, groundAt(middle) - 12 / view.scale])];
  };
  const dots = (kind, rows) => {
    const places = rows.map((row) => row?.slice?.(0, 2)).filter(isPoint);
    return svg("path", { class: `dots ${kind}`, d: places.map((place) => `M${onScreen(place).join()}h0`).join("") });
  };
  const shaking = get("seismic.record") ? "earthquake record" : meanOf("seismic.kh") && `kh = ${meanOf("seismic.kh")}`;
  const angle = get("geometry.infinite.angle");
  const above = [Number.isFinite(angle) && `an infinite slope of ${angle}°, drawn along its normal`, (get("transient.rain") ?? get("transient.initial_rain")) && "rain", shaking];
  return [
    ground && crack > 0 && stroke("tension_crack", "crack", ground.map(([x, y]) => [x, y - crack])),
    limit("entry"),
    limit("exit"),
    dots("water", list("water.points")),
    dots("readings", (answers.readings ?? []).flat()),
    (answers.water?.lines ?? []).map((points) => stroke("", "water", points)),
    risenWater(),
    above.some(Boolean) && caption(above.filter(Boolean).join("; "), [(left + right) / 2, top + 30 / view.scale], "load"),
  ];
}

// Where several handles share a small square, those of layers and water show only under the pointer.
function thinned(handles) {
  const squareOf = (each) => ["cx", "cy"].map((name) => Math.round(each.getAttribute(name) / (3 * CROWDED))).join();
  const counts = new Map();
  for (const square of handles.map(squareOf)) counts.set(square, (counts.get(square) ?? 0) + 1);
  for (const each of handles) {
    if (counts.get(squareOf(each)) > 2 && each.matches(".layer, .water, .reference")) each.classList.add("faint");
  }
  return handles;
}

const lowest = (points) => points.reduce((one, other) => (other[1] < one[1] ? other : one));

export function draw(latest = answers) {
  answers = latest;
  if (!description()) return;
  const parts = [...lines().toReversed().map(line), ...loads(), ...supports(), footing(), givenCircle(), givenArcsAndBar()];
  const critical = !answers.message && answers.stability?.surface.points;
  const mechanisms = (answers.mechanisms ?? []).map(({ name, points }) => [
    svg("polyline", { class: "mechanism", points: path(points) }),
    caption(name, [lowest(points)[0], lowest(points)[1] + 10 / view.scale], "letter"),
  ]);
  canvas.replaceChildren(
    svg("g", {}, axes(), soils()),
    svg("g", {}, marks(), parts.flatMap(({ strokes }) => strokes)),
    svg("g", {}, (answers.failures ?? []).map((points) => svg("polyline", { class: "failure", points: path(points) }))),
    svg("g", { class: answers.isStale ? "stale" : "" }, critical && [
      svg("polyline", { class: "critical", points: path(critical) }),
      answers.stability.surface.centres && faces(answers.stability.surface),
      upliftMarks(answers.stability.uplift),
    ]),
    svg("g", {}, mechanisms, soilNames()),
    svg("g", {}, thinned(parts.flatMap(({ handles }) => handles).filter(Boolean))),
  );
}

// The drawing is made anew during a gesture, so the canvas itself holds the pointer, and counts clicks.
const DOUBLE_CLICK = 400; // ms
let lastPress = {};

function begin(event, what) {
  if (event.button !== 0) return;
  const isSecond = what.key && what.key === lastPress.key && event.timeStamp - lastPress.time < DOUBLE_CLICK;
  lastPress = isSecond ? {} : { key: what.key, time: event.timeStamp };
  if (isSecond && (what.add || what.remove)) {
    noting(edit)(() => (what.add ? what.add(inWorld(event).map(snapped)) : what.remove()));
    return;
  }
  gesture = { ...what, start: inWorld(event), hasMoved: false };
  canvas.setPointerCapture(event.pointerId);
}

canvas.addEventListener("pointerdown", (event) => begin(event, {}));

canvas.addEventListener("pointermove", (event) => {
  if (!gesture) return;
  const [x, y] = inWorld(event);
  if (!gesture.hasMoved && Math.hypot(x - gesture.start[0], y - gesture.start[1]) * view.scale < 3) return;
  if (gesture.move && !gesture.hasMoved) remember();
  gesture.hasMoved = true;
  lastPress = {};
  if (gesture.move) {
    gesture.move([x, y].map(snapped));
    changed(true);
  } else {
    Object.assign(view, { x: view.x + gesture.start[0] - x, y: view.y + gesture.start[1] - y, isFitted: false });
    draw();
  }
});

canvas.addEventListener("lostpointercapture", () => {
  wasDragged = Boolean(gesture?.move && gesture.hasMoved);
  if (wasDragged) changed();
  gesture = undefined;
});

canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  const [[x, y], factor] = [inWorld(event), Math.exp(-Math.sign(event.deltaY) * 0.15)];
  const moved = { x: x - (x - view.x) / factor, y: y + (view.y - y) / factor };
  Object.assign(view, { ...moved, scale: view.scale * factor, isFitted: false });
  draw();
}, { passive: false });

new ResizeObserver(() => (view.isFitted ? fit() : draw())).observe(canvas);
