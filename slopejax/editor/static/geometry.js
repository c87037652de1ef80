// The section's lines and soils as the data gives them, for the drawing and for new entries.

import { at, get, isTable, list, within } from "./problem.js";

export const isPoint = (value) => Array.isArray(value) && value.length === 2 && value.every(Number.isFinite);
export const isLine = (value) => Array.isArray(value) && value.length > 1 && value.every(isPoint);

// The mean of a property, or undefined.
export const meanOf = (key) => [get(key), get(`${key}.mean`)].find(Number.isFinite);

// The heads of a boundary: its one head, or those of its hydrograph in order.
export const headsOf = (key) => (isLine(get(key)) ? get(key).map(([, head]) => head) : [meanOf(key)].filter(Number.isFinite));

// An infinite slope is drawn along its normal, as a level block twice as wide as it is thick.
const thickness = () => [get("geometry.infinite.thickness")].find((value) => value > 0);
export const groundLine = () => (thickness() ? [[0, 0], [2 * thickness(), 0]] : get("geometry.ground"));

// The box about the ground and the base, from which new things take their first size.
export function extent() {
  const ground = isLine(groundLine()) ? groundLine() : [[0, 0], [10, 5]];
  const base = thickness() ? -thickness() : get("geometry.base");
  const xs = ground.map(([x]) => x);
  const ys = [...ground, ...(isLine(base) ? base : [])].map(([, y]) => y);
  if (Number.isFinite(base)) ys.push(base);
  const [least, most] = [Math.min, Math.max].map((pick) => (values) => values.reduce((one, other) => pick(one, other)));
  return { left: least(xs), right: most(xs), bottom: least(ys), top: most(ys) };
}

// A line or an elevation as points from left to right, continued level to the section's ends.
export function spanning(value) {
  const { left, right } = extent();
  if (Number.isFinite(value)) return [[left, value], [right, value]];
  if (!isLine(value)) return undefined;
  const points = value[0][0] > value.at(-1)[0] ? value.toReversed() : value;
  const [first, last] = [points[0], points.at(-1)];
  return [[Math.min(left, first[0]), first[1]], ...points, [Math.max(right, last[0]), last[1]]];
}

export function levelAt(line, x) {
  const next = line.findIndex(([own]) => own > x);
  if (next < 1) return line.at(next)[1];
  const [[x0, y0], [x1, y1]] = line.slice(next - 1, next + 1);
  return y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
}

export const groundAt = (x) => levelAt(spanning(groundLine()) ?? [[x, 0]], x);

// The nearest place on a line, its distance, and the number of the segment that it lies on.
export function nearest(points, [x, y]) {
  const places = points.slice(1).map(([x1, y1], segment) => {
    const [x0, y0] = points[segment];
    const along = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2 || 1);
    const share = Math.min(Math.max(along, 0), 1);
    const place = [x0 + share * (x1 - x0), y0 + share * (y1 - y0)];
    return { place, segment, distance: Math.hypot(place[0] - x, place[1] - y) };
  });
  return places.reduce((best, other) => (other.distance < best.distance ? other : best));
}

// The levels at which a vertical through x crosses an outline, from the lowest.
const crossings = (outline, x) => outline.flatMap(([x0, y0], k) => {
  const [x1, y1] = outline[(k + 1) % outline.length];
  return x0 <= x === x1 <= x ? [] : [y0 + ((y1 - y0) * (x - x0)) / (x1 - x0)];
}).sort((one, other) => one - other);

// The bands of soil on a vertical through x. Each soil replaces those before it, as in the problem file.
export function bandsAt(x) {
  const top = groundAt(x);
  const bottom = levelAt(spanning(get("geometry.base")) ?? spanning(extent().bottom), x);
  const edges = list("soil").map((soil, k) => {
    if (k > 0 && isLine(soil?.polygon)) return crossings(soil.polygon, x);
    return k === 0 ? [-Infinity, Infinity] : spanning(soil?.top) ? [-Infinity, levelAt(spanning(soil.top), x)] : [];
  });
  const levels = [bottom, ...edges.flat().filter((y) => y > bottom && y < top), top].sort((one, other) => one - other);
  return levels.slice(1).map((high, k) => {
    const y = (levels[k] + high) / 2;
    return { y, thickness: high - levels[k], soil: edges.findLastIndex((own) => own.filter((edge) => edge < y).length % 2) };
  });
}

export const soilName = (index) => String(get(`soil.${index}.name`) || `soil ${index + 1}`);

// A line lifted by `rise` times a share, which is a number or a line of (x, share).
export function lifted(value, rise, share) {
  const [line, shares] = [spanning(value), spanning(share)];
  if (!line || !shares) return line;
  const corners = shares.filter(([x]) => !line.some(([own]) => own === x)).map(([x]) => [x, levelAt(line, x)]);
  return [...line, ...corners].sort((one, other) => one[0] - other[0]).map(([x, y]) => [x, y + rise * levelAt(shares, x)]);
}

// The table of the water under this key, lifted by its own mean rise or by another.
export const risenTable = (key, rise = meanOf(`${key}.rise`) ?? 0) => lifted(get(`${key}.table`), rise, get(`${key}.rise_share`) ?? 1);

// The heads of that water's reference lines which a rise moves, each between the ends of its own line.
export const risenHeads = (key, rise = meanOf(`${key}.rise`) ?? 0) => list(`${key}.reference_lines`).flatMap((own) => {
  const xs = (isLine(own?.along) ? own.along : spanning(0)).map(([x]) => x);
  const [from, to] = [Math.min(...xs), Math.max(...xs)];
  const heads = own?.rise_share ? [own.head, own.head_below].map((head) => lifted(head, rise, own.rise_share)) : [];
  return heads.filter(Boolean).map((head) => [[from, levelAt(head, from)], ...head.filter(([x]) => x > from && x < to), [to, levelAt(head, to)]]);
});

export const stageName = (index) => String(get(`stage.${index}.name`) || `stage ${index}`);

const referenceLines = (key) => list(`${key}.reference_lines`).flatMap((_, k) => [
  { key: `${key}.reference_lines.${k}.along`, kind: "reference", label: `line ${k}` },
  { key: `${key}.reference_lines.${k}.head`, kind: "reference head", label: `head ${k}` },
  { key: `${key}.reference_lines.${k}.head_below`, kind: "reference head", label: `head below ${k}` },
]);

// A soil's name may hold a dot, so the place of its line in a stage goes with the key.
function linesOfStage(_, k) {
  const bySoil = at(`stage.${k}.piezometric_lines`);
  const ofSoils = Object.keys(isTable(bySoil.get()) ? bySoil.get() : {}).map((name) =>
    ({ key: within(bySoil, name).key, place: within(bySoil, name), kind: "water", label: `water in ${name}` }));
  return [
    { key: `stage.${k}.ground`, kind: "layer", label: "ground" },
    { key: `stage.${k}.water.table`, kind: "water", label: "water" },
    ...referenceLines(`stage.${k}.water`),
    ...ofSoils,
  ].map((own) => ({ ...own, kind: `${own.kind} earlier`, label: `${own.label}, ${stageName(k)}` }));
}

// Every line that can be dragged, with its place in the data.
export function lines() {
  const ofSoils = list("soil").flatMap((_, k) => [
    { key: `soil.${k}.top`, kind: "layer" },
    { key: `soil.${k}.polygon`, kind: "layer", isClosed: true },
    { key: `soil.${k}.piezometric_line`, kind: "water", label: `water in ${soilName(k)}` },
  ]);
  const boundaries = list("water.boundaries").map((_, k) => {
    const key = `water.boundaries.${k}`;
    const heads = headsOf(`${key}.head`);
    const head = heads.length > 1 ? `${heads[0]}, then ${heads.at(-1)}` : (heads[0] ?? get(`${key}.head.file`) ?? "?");
    return { key: `${key}.along`, kind: "boundary", label: get(`${key}.seepage_face`) ? "seepage face" : `head ${head}` };
  });
  return [
    { key: "geometry.ground", kind: "ground" },
    { key: "geometry.base", kind: "base" },
    { key: "water.table", kind: "water" },
    { key: "water.before_drawdown", kind: "water", label: "before the drawdown" },
    ...boundaries,
    ...ofSoils,
    ...referenceLines("water"),
    ...list("stage").flatMap(linesOfStage),
    { key: "stability.polyline", kind: "given" },
  ].map((own) => ({ place: at(own.key), ...own })).filter(({ place }) => place.get() !== undefined);
}

const rounded = (value) => Number(value.toFixed(1));

// The first values of a new entry of a list: a place in the drawing, and nothing that the user must know.
export function newEntry(key, count) {
  const { left, right, bottom, top } = extent();
  const xAt = (share) => rounded(left + share * (right - left));
  const reach = (right - left) / 4;
  const head = [xAt(0.5), Number(groundAt(xAt(0.5)).toFixed(4))];
  const inward = groundAt(head[0] + reach) >= groundAt(head[0] - reach) ? reach : -reach;
  const tip = [head[0] + inward, head[1] - Math.min(reach, head[1] - bottom) / 3].map(rounded);
  return {
    soil: { name: `soil ${count + 1}`, ...(count && { top: rounded(bottom + (top - bottom) / (count + 2)) }) },
    load: { x: [xAt(0.7), xAt(0.85)] },
    loads: { x: [xAt(0.7), xAt(0.85)] },
    line_load: { x: xAt(0.75) },
    reference_lines: { along: rounded(bottom + (top - bottom) / (count + 4)), head: "table" },
    support: { kind: "nail", lines: [[head, tip]] },
  }[key.split(".").at(-1)] ?? {};
}
