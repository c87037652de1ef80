// The tabs of forms, and the mark on the input that an error names.

import { byId, html } from "./elements.js";
import { suggestions } from "./names.js";
import { get, overlap, problem, root, within } from "./problem.js";
import { ask } from "./server.js";
import { field, view } from "./widgets.js";

// The last tab also takes every key that no tab lists.
const TABS = {
  Ground: ["units", "geometry", "tension_crack"],
  Soils: ["soil", "correlation"],
  Water: ["water", "transient", "uplift"],
  Loads: ["load", "line_load", "seismic", "footing"],
  Supports: ["support"],
  Stages: ["stage"],
  Readings: ["measurement"],
  Analysis: ["stability", "reliability", "design_code", "resolution"],
  Decision: ["scenario", "survived", "failed", "fragility", "hazard", "long_slope"],
  Project: ["title", "project"],
};
const ALWAYS_OPEN = ["geometry", "water", "stability", "reliability", "project"];
const NAMES = Object.keys(TABS);

const descriptions = {}; // The server's description of the forms, for each system of units.
let current = "Soils";

export const description = () => descriptions[get("units") === "us" ? "us" : "si"];

export async function loadForms() {
  await Promise.all(["si", "us"].map(async (units) => {
    descriptions[units] = await (await ask(`forms?units=${units}`)).json();
  }));
}

const tabOf = (key) => NAMES.find((name) => TABS[name].includes(key.split(".")[0])) ?? NAMES.at(-1);

function formsOf(tab) {
  const { fields } = description();
  const keys = [...new Set([...TABS[tab], ...Object.keys(fields), ...Object.keys(problem.data)])];
  return keys.filter((key) => tabOf(key) === tab).map((key) => {
    if (ALWAYS_OPEN.includes(key)) view.opened.add(`${key}:table`);
    const isKept = key === "geometry" || (ALWAYS_OPEN.includes(key) && get(key) === undefined);
    return field({ ...(fields[key] ?? { kind: "any", label: key }), isKept }, within(root, key));
  });
}

// The inputs of the very key. Failing those, the inputs within it, or the part of the form that holds it.
function faulty() {
  const all = [...byId("form").querySelectorAll("[data-key]")];
  const exact = all.filter((each) => each.dataset.key === view.fault);
  const related = all.filter((each) => overlap(each.dataset.key, view.fault));
  const holders = [...byId("form").querySelectorAll("[data-holds]")].filter((each) => `${view.fault}.`.startsWith(`${each.dataset.holds}.`));
  return exact.length ? exact : related.length && related.length < 5 ? related : holders.slice(-1);
}

// The forms are drawn anew after each change. The focus, anything half typed and the scrolling are kept.
export function showForms() {
  const form = byId("form");
  const active = form.contains(document.activeElement) ? document.activeElement : undefined;
  const typing = active?.tagName === "INPUT" && active.value !== active.defaultValue;
  if (typing) return;
  const scrolled = new Map([...form.querySelectorAll("[data-scroll]")].map((each) => [each.dataset.scroll, each.scrollTop]));
  const { scrollTop } = form;
  const selection = active?.tagName === "INPUT" && [active.selectionStart, active.selectionEnd];
  const position = [...form.querySelectorAll("[data-id]")].indexOf(active);
  form.replaceChildren(...formsOf(current), ...suggestions());
  for (const each of form.querySelectorAll("[data-scroll]")) each.scrollTop = scrolled.get(each.dataset.scroll) ?? 0;
  form.scrollTop = scrollTop;
  const controls = [...form.querySelectorAll("[data-id]")];
  const same = controls.find((each) => each.dataset.id === active?.dataset.id);
  (same ?? (active && controls[Math.min(position, controls.length - 1)]))?.focus({ preventScroll: Boolean(same) });
  if (same && selection) same.setSelectionRange?.(...selection);
  markFault(view.fault);
}

export function markFault(key) {
  const isNew = key !== view.fault;
  view.fault = key;
  for (const each of byId("form").querySelectorAll("[aria-invalid]")) each.removeAttribute("aria-invalid");
  for (const each of key ? faulty() : []) each.setAttribute("aria-invalid", "true");
  for (const tab of byId("tabs").children) {
    const isCurrent = tab.textContent === current;
    tab.classList.toggle("faulty", Boolean(key) && tab.textContent === tabOf(key));
    tab.setAttribute("aria-selected", isCurrent);
    tab.tabIndex = isCurrent ? 0 : -1;
  }
  return isNew;
}

function showTab(name) {
  current = name;
  byId("form").replaceChildren();
  showForms();
}

export function showFault() {
  showTab(tabOf(view.fault));
  const [first] = faulty();
  first?.scrollIntoView({ block: "center" });
  (first?.querySelector("[data-id]") ?? first)?.focus();
}

// Another problem starts with nothing opened.
export function forgetView() {
  for (const kept of [view.offered, view.opened, view.shapes]) kept.clear();
}

view.redraw = showForms;

byId("tabs").append(...NAMES.map((name, k) => {
  const keydown = ({ key }) => {
    const step = { ArrowRight: 1, ArrowLeft: NAMES.length - 1 }[key];
    if (!step) return;
    showTab(NAMES[(k + step) % NAMES.length]);
    byId("tabs").querySelector('[aria-selected="true"]').focus();
  };
  return html("button", { role: "tab", click: () => showTab(name), keydown }, name);
}));
