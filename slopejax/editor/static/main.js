// The page as a whole: opening, saving, and the toolbar.

import { analyse, showRows } from "./answers.js";
import { byId, html } from "./elements.js";
import { showForms } from "./forms.js";
import { canRedo, canUndo, changed, edit, onChange, problem, redo, undo } from "./problem.js";
import { fit } from "./section.js";
import { ask } from "./server.js";

const file = { name: "", revision: "", saved: "" }; // As it was last read or written.
let dropped; // The last model that was opened, for its other scenarios.
let isPressed = false;
let areFormsOld = false;

const isUnsaved = () => JSON.stringify(problem.data) !== file.saved;

function notify(message, isFault = false) {
  byId("notice").hidden = !message;
  byId("notice").textContent = message;
  byId("notice").classList.toggle("fault", isFault);
}

const noting = (action) => (...given) => action(...given).catch((error) => notify(error.message, true));

function showToolbar() {
  byId("name").textContent = (file.name || "no file") + (isUnsaved() ? " •" : "");
  byId("title").textContent = problem.data.title ?? "";
  document.title = `${file.name || "An example"} – slopejax`;
  byId("undo").disabled = !canUndo();
  byId("redo").disabled = !canRedo();
  byId("save").hidden = !file.name;
}

// An input reports its change as the focus leaves it. The forms wait until the focus, or a click, has arrived.
function refreshForms() {
  setTimeout(() => {
    if (isPressed || !areFormsOld) return;
    areFormsOld = false;
    showForms();
  });
}

onChange((isDragged) => {
  notify("");
  showToolbar();
  analyse(isDragged);
  areFormsOld = true;
  refreshForms();
});

async function save() {
  document.activeElement?.blur();
  if (!file.name) return download();
  const saved = JSON.stringify(problem.data);
  const { revision } = await (await ask("save", { ...problem, revision: file.revision })).json();
  Object.assign(file, { revision, saved });
  showToolbar();
  return notify(`Saved ${file.name}.`);
}

async function download() {
  const { text } = await (await ask("text", problem)).json();
  const href = URL.createObjectURL(new Blob([text], { type: "application/toml" }));
  html("a", { href, download: file.name || "problem.toml" }).click();
  URL.revokeObjectURL(href);
}

async function open(given, scenario) {
  notify(`Reading ${given.name}…`);
  const query = new URLSearchParams({ name: given.name, ...(scenario && { scenario }) });
  const found = await (await ask(`import?${query}`, given)).json();
  document.activeElement?.blur(); // Whatever is being typed belongs to the old problem.
  edit(() => Object.assign(problem, { data: found.data, text: found.text }));
  dropped = given;
  byId("scenario").hidden = found.scenarios.length < 2;
  byId("scenario").replaceChildren(...found.scenarios.map((own) => html("option", { value: own, selected: own === found.scenario && "" }, own)));
  showRows("imported", [...found.rows, ...found.warnings.map((own) => ["Warning", own])]);
  notify(file.name ? `Opened ${given.name}. Save would replace ${file.name} with it.` : `Opened ${given.name}.`);
  fit();
}

async function start() {
  const { name, revision, data, text } = await (await ask("problem")).json();
  Object.assign(problem, { data, text });
  Object.assign(file, { name, revision, saved: JSON.stringify(data) });
  changed();
  fit();
}

const CLICKS = { undo, redo, fit, save: noting(save), download: noting(download), open: () => byId("file").click() };
for (const [id, action] of Object.entries(CLICKS)) byId(id).addEventListener("click", () => action());

byId("scenario").addEventListener("change", (event) => noting(open)(dropped, event.target.value));
byId("file").addEventListener("change", ({ target }) => {
  if (target.files.length) noting(open)(target.files[0]);
  target.value = "";
});
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  noting(open)(event.dataTransfer.files[0]);
});

addEventListener("pointerdown", (event) => (isPressed = event.target.tagName !== "SELECT"), true);
addEventListener("pointerup", () => {
  isPressed = false;
  refreshForms();
});

addEventListener("keydown", (event) => {
  if (!event.ctrlKey && !event.metaKey) return;
  const isTyping = event.target.tagName === "INPUT" && event.target.value !== event.target.defaultValue;
  const history = isTyping ? {} : { z: event.shiftKey ? redo : undo, y: redo };
  const action = { s: CLICKS.save, ...history }[event.key.toLowerCase()];
  if (!action) return;
  event.preventDefault();
  action();
});

addEventListener("beforeunload", (event) => {
  if (file.saved && isUnsaved()) event.preventDefault();
});

noting(start)();
