// Inputs that each edit one key. What is no number is passed on as text, for the server to refuse.

import { html } from "./elements.js";
import { edit, get, isLine, set } from "./problem.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

function parsed(text) {
  const own = text.trim();
  if (own === "") return undefined;
  return NUMBER.test(own) && Number.isFinite(Number(own)) ? Number(own) : own;
}

const shown = (value) => (typeof value === "object" ? JSON.stringify(value) : (value ?? ""));

function input(key, value, write, attributes = {}) {
  const change = (event) => edit(() => write(event.target.value));
  return html("input", { "data-key": key, "aria-label": key, title: key, value: shown(value), change, ...attributes });
}

export const text = (key, attributes) => input(key, get(key), (typed) => set(key, typed || undefined), attributes);

export const number = (key, attributes) => input(key, get(key), (typed) => set(key, parsed(typed)), attributes);

// One of a pair, such as the ends of a load. `write` takes the whole pair.
export function ofPair(key, index, write = (pair) => set(key, pair), attributes = {}) {
  const pair = Array.isArray(get(key)) ? get(key) : [get(key), get(key)];
  const both = (own) => pair.with(index, own).map((each) => each ?? own ?? "");
  return input(`${key}.${index}`, pair[index], (typed) => write(both(parsed(typed))), attributes);
}

// A mean and its scatter. Any further keys of the property are kept.
export function property(key, placeholder) {
  const value = get(key);
  if (Array.isArray(value)) return [ofPair(key, 0), ofPair(key, 1)];
  const table = typeof value === "object" ? value : { mean: value };
  const scatter = "sd" in table ? "sd" : "cov";
  const write = (part) => (typed) => {
    const own = { ...table, [part]: parsed(typed) };
    if (part === scatter && own[part] === undefined) delete own.distribution;
    const entries = Object.entries(own).filter(([, each]) => each !== undefined);
    set(key, entries.every(([name]) => name === "mean") ? own.mean : Object.fromEntries(entries));
  };
  return [
    input(`${key}.mean`, table.mean, write("mean"), { placeholder }),
    input(`${key}.${scatter}`, table[scatter], write(scatter), { placeholder: scatter }),
    scatter === "sd" && " sd",
  ];
}

const pointsText = (points) => points.map((point) => point.join(", ")).join(";  ");

// Numbers in pairs, however they are parted: as in a problem file, or pasted from two columns.
function pointsOf(typed) {
  const numbers = typed.split(/[\s,;()[\]]+/).filter(Boolean).map(parsed);
  if (numbers.length < 2) return numbers[0];
  return numbers.flatMap((_, k) => (k % 2 ? [] : [numbers.slice(k, k + 2)]));
}

export function points(key) {
  const value = isLine(get(key)) ? pointsText(get(key)) : get(key);
  const attributes = { class: "points", placeholder: "an elevation, or x, y;  x, y; …" };
  return input(key, value, (typed) => set(key, pointsOf(typed)), attributes);
}

// Lines of two points each, parted by a bar.
export function segments(key) {
  const given = get(key);
  const value = Array.isArray(given) && given.every(isLine) ? given.map(pointsText).join("  |  ") : given;
  const write = (typed) => set(key, typed.split("|").map(pointsOf).filter((each) => each !== undefined));
  return input(key, value, write, { class: "points", placeholder: "head x, y;  tip x, y  |  …" });
}

// The first option, "", leaves the key out. A value that is not among them is offered too.
export function choice(key, options, { value = get(key) ?? "", write = (own) => set(key, own || undefined) } = {}) {
  const items = [...new Set([...options, value])].map((own) =>
    html("option", { value: own, selected: own === value && "" }, shown(own) || "default"));
  const change = (event) => edit(() => write(event.target.value));
  return html("select", { "data-key": key, "aria-label": key, title: key, change }, items);
}

export const button = (label, change) => html("button", { click: () => edit(change) }, label);
