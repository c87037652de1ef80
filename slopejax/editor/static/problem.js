// The problem's data, with the keys of its file, and the history of its changes.

export const problem = { data: {}, text: "" };
const past = [];
const future = [];
let listener = () => {};

export function onChange(callback) {
  listener = callback;
}

// By a dotted key, such as "soil.0.cohesion".
export const get = (key) => key.split(".").reduce((holder, part) => holder?.[part], problem.data);

export const list = (key) => (Array.isArray(get(key)) ? get(key) : []);

// An undefined value removes the key, and then any table or list that this leaves empty.
export function set(key, value) {
  const parts = key.split(".");
  const last = parts.pop();
  const holder = parts.reduce((outer, part) => (outer[part] ??= {}), problem.data);
  if (value !== undefined) holder[last] = value;
  else if (Array.isArray(holder)) holder.splice(Number(last), 1);
  else delete holder[last];
  if (parts.length && !Object.keys(holder).length) set(parts.join("."), undefined);
}

export const append = (key, item) => set(key, [...list(key), item]);

// Call it before a change, so that the change can be undone.
export function remember() {
  past.push(structuredClone(problem));
  future.length = 0;
}

export const changed = (isDragged = false) => listener(isDragged);

export function edit(change) {
  remember();
  change();
  changed();
}

function travel(from, to) {
  if (!from.length) return;
  to.push(structuredClone(problem));
  Object.assign(problem, from.pop());
  changed();
}

export const undo = () => travel(past, future);
export const redo = () => travel(future, past);
export const canUndo = () => past.length > 0;
export const canRedo = () => future.length > 0;

export const isPoint = (value) => Array.isArray(value) && value.length === 2 && value.every(Number.isFinite);
export const isLine = (value) => Array.isArray(value) && value.length > 1 && value.every(isPoint);

// The box about the ground and the base, from which new things take their first size.
export function extent() {
  const ground = isLine(get("geometry.ground")) ? get("geometry.ground") : [[0, 0], [10, 5]];
  const base = get("geometry.base");
  const xs = ground.map(([x]) => x);
  const ys = [...ground, ...(isLine(base) ? base : [])].map(([, y]) => y);
  if (Number.isFinite(base)) ys.push(base);
  return { left: Math.min(...xs), right: Math.max(...xs), bottom: Math.min(...ys), top: Math.max(...ys) };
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

export function groundAt(x) {
  const ground = spanning(get("geometry.ground")) ?? [[x, 0]];
  const next = ground.findIndex(([own]) => own > x);
  if (next < 1) return ground.at(next)[1];
  const [[x0, y0], [x1, y1]] = ground.slice(next - 1, next + 1);
  return y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
}

export const soilName = (index) => String(get(`soil.${index}.name`) ?? `soil ${index + 1}`);

// Every line that can be dragged or typed.
export function lines() {
  const ofSoils = list("soil").flatMap((_, k) => [
    { key: `soil.${k}.top`, label: `Top of ${soilName(k)}`, kind: "layer" },
    { key: `soil.${k}.polygon`, label: `Outline of ${soilName(k)}`, kind: "layer", isClosed: true },
    { key: `soil.${k}.piezometric_line`, label: `Water in ${soilName(k)}`, kind: "water" },
  ]);
  return [
    { key: "geometry.ground", label: "Ground", kind: "ground", isOffered: true },
    { key: "geometry.base", label: "Base", kind: "base", isOffered: true },
    { key: "water.table", label: get("water.points") ? "Water table (points give the pressures)" : "Water table", kind: "water", isOffered: true },
    { key: "water.before_drawdown", label: "Water before drawdown", kind: "water" },
    ...ofSoils,
    { key: "stability.polyline", label: "Given surface", kind: "given" },
  ].filter(({ key, isOffered }) => isOffered || get(key) !== undefined);
}

// Whether one dotted key is the other, or lies within it.
export const overlap = (one, other) =>
  Boolean(one && other) && (`${one}.`.startsWith(`${other}.`) || `${other}.`.startsWith(`${one}.`));
