// The drawing of the section, and dragging in it.

import { byId, soilColour, svg } from "./elements.js";
import {
  changed, edit, extent, get, groundAt, isLine, isPoint, lines, list, overlap, remember, set, spanning,
} from "./problem.js";

const MARGIN = 44; // px about the section, for the axes and the loads
const ARROW = 22; // px
const CROWDED = 9; // px: a handle nearer than this to the last is left out, until one zooms in
const TICKS_APART = 70; // px at least

const canvas = byId("section");
const view = { scale: 1, x: 0, y: 0, isFitted: true }; // px to a unit, and the place at the top left
let answers = {};
let gesture;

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

export function fit() {
  const { left, right, bottom, top } = extent();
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
  const label = (value) => String(Number(value.toPrecision(10)));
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
  const ground = spanning(get("geometry.ground"));
  if (!ground) return [];
  const body = [...ground, ...(spanning(get("geometry.base")) ?? spanning(bottom)).toReversed()];
  const table = spanning(get("water.table"));
  const pond = table && [...table, ...ground.toReversed()];
  const shapes = list("soil").map((soil, k) => {
    const outline = k === 0 ? body : isLine(soil.polygon) ? soil.polygon : under(spanning(soil.top));
    return outline && svg("polygon", { points: path(outline), fill: soilColour(k) });
  });
  return [
    svg("clipPath", { id: "body" }, svg("polygon", { points: path(body) })),
    svg("clipPath", { id: "wet" }, table && svg("polygon", { points: path(under(table)) })),
    pond && svg("polygon", { class: "pond", points: path(pond), "clip-path": "url(#wet)" }),
    svg("g", { "clip-path": "url(#body)" }, shapes),
  ];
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

function nearestSegment(points, [x, y]) {
  const distances = points.slice(1).map(([x1, y1], k) => {
    const [x0, y0] = points[k];
    const along = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2 || 1);
    const share = Math.min(Math.max(along, 0), 1);
    return Math.hypot(x0 + share * (x1 - x0) - x, y0 + share * (y1 - y0) - y);
  });
  return distances.indexOf(Math.min(...distances));
}

function line({ key, kind, isClosed }) {
  const value = get(key);
  const points = Number.isFinite(value) ? spanning(value) : value;
  if (!isLine(points)) return { strokes: [], handles: [] };
  const drawn = isClosed ? [...points, points[0]] : points;
  const add = (place) => set(key, points.toSpliced(nearestSegment(drawn, place) + 1, 0, place));
  const pointerdown = (event) => {
    event.stopPropagation();
    begin(event, { add, key });
  };
  const strokes = [stroke(key, kind, drawn), svg("polyline", { class: "reach", points: path(drawn), pointerdown })];
  if (Number.isFinite(value)) {
    const middle = [(points[0][0] + points[1][0]) / 2, value];
    return { strokes, handles: [handle(key, kind, middle, ([, y]) => set(key, y))] };
  }
  let last = [Infinity, Infinity];
  const handles = points.map((point, k) => {
    if (Math.hypot(point[0] - last[0], point[1] - last[1]) * view.scale < CROWDED) return undefined;
    last = point;
    const remove = points.length > (isClosed ? 3 : 2) && (() => set(`${key}.${k}`, undefined));
    return handle(`${key}.${k}`, kind, point, (place) => set(`${key}.${k}`, place), remove);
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
  const spread = list("load").map(({ x }, k) => {
    if (!isPoint(x)) return undefined;
    const count = Math.min(Math.ceil((Math.abs(x[1] - x[0]) * view.scale) / ARROW) || 1, 60);
    const arrows = Array.from({ length: count + 1 }, (_, n) => arrow(`load.${k}`, x[0] + ((x[1] - x[0]) * n) / count));
    const end = (n) => handle(`load.${k}.x.${n}`, "load", arrows.at(-n).tail, ([to]) => set(`load.${k}.x.${n}`, to));
    const bar = stroke(`load.${k}`, "load", arrows.map(({ tail }) => tail));
    return { strokes: [bar, ...arrows.map((each) => each.stroke)], handles: [end(0), end(1)] };
  });
  const single = list("line_load").map(({ x, angle }, k) => {
    if (!Number.isFinite(x)) return undefined;
    const [key, own] = [`line_load.${k}.x`, arrow(`line_load.${k}`, x, Number(angle) || 0)];
    return { strokes: [own.stroke], handles: [handle(key, "load", own.tail, ([to]) => set(key, to + x - own.tail[0]))] };
  });
  return [...spread, ...single].filter(Boolean);
}

// The lines of a row come from the server, which knows which way they run.
function supports() {
  return list("support").map((support, k) => {
    const given = Array.isArray(support.lines) ? support.lines : [];
    const ends = given.flatMap((_, n) => [`lines.${n}.0`, `lines.${n}.1`]);
    const keys = [...ends, "row.first", "row.last"].map((end) => `support.${k}.${end}`);
    const drawn = support.row ? (answers.supports?.[k] ?? []) : given.filter(isLine);
    return {
      strokes: drawn.map((points) => stroke(`support.${k}`, "support", points)),
      handles: keys.filter((key) => isPoint(get(key))).map((key) => handle(key, "support", get(key), (place) => set(key, place))),
    };
  });
}

export function draw(latest = answers) {
  answers = latest;
  const parts = [...lines().toReversed().map(line), ...loads(), ...supports()];
  const critical = !answers.message && answers.stability?.surface.points;
  canvas.replaceChildren(
    svg("g", {}, axes(), soils()),
    svg("g", {}, parts.flatMap(({ strokes }) => strokes)),
    svg("g", {}, (answers.failures ?? []).map((points) => svg("polyline", { class: "failure", points: path(points) }))),
    svg("g", { class: answers.isStale ? "stale" : "" }, critical && svg("polyline", { class: "critical", points: path(critical) })),
    svg("g", {}, parts.flatMap(({ handles }) => handles)),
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
    edit(() => (what.add ? what.add(inWorld(event).map(snapped)) : what.remove()));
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
  if (gesture?.move && gesture.hasMoved) changed();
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
