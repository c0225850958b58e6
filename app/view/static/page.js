// What both pages share, apart from plots. Text enters the page only as text nodes, never as HTML.

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const whole = (count) => count.toLocaleString("en-US");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const sense = (objective) => (objective.maximised ? "max" : "min");
const labelOf = (objective) => `${objective.name} (${sense(objective)})`;

function brief(value, digits = 6) {
  if (typeof value !== "number") return value === null ? "None" : String(value);
  if (Number.isSafeInteger(value)) return String(value);
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size < 1e-4 || size >= 1e9 ? rounded.toExponential() : String(rounded);
}

function duration(seconds) {
  if (seconds < 0.001) return seconds ? `${brief(seconds * 1e6, 2)} µs` : "0 s";
  if (seconds < 0.1) return `${brief(seconds * 1000, 2)} ms`;
  if (seconds < 100) return `${brief(seconds, 2)} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${(seconds / 3600).toFixed(1)} h`;
  return `${(seconds / 86400).toFixed(1)} days`;
}

function rate(perSecond) {
  if (perSecond > 0 && perSecond < 0.1) return `${brief(perSecond * 3600, 3)}/h`;
  return `${perSecond >= 100 ? whole(Math.round(perSecond)) : brief(perSecond, 3)}/s`;
}

// Columns are [heading, class]. Cells are text or elements.
function table(columns, rows) {
  const line = (tag, cells) =>
    element("tr", "", ...cells.map((cell, place) => element(tag, columns[place][1], cell)));
  const head = element("thead", "", line("th", columns.map(([heading]) => heading)));
  return element("table", "", head, element("tbody", "", ...rows.map((row) => line("td", row))));
}

function showTable(id, columns, rows, ifEmpty) {
  byId(id).replaceChildren(rows.length ? table(columns, rows) : element("p", "muted", ifEmpty));
}

function showState(state, words) {
  byId("state").className = `badge ${state}`;
  setText("state", words);
}

function showNotice(text) {
  setText("notice", text);
  byId("notice").hidden = !text;
}

function showHeading(status) {
  const words = { waiting: "waiting for clients", stopped: "stopped before its end" };
  setText("problem", status.problem);
  showState(status.state, words[status.state] ?? status.state);
  setText("subtitle", [`algorithm ${status.algorithm}`, status.ending].filter(Boolean).join(" · "));
}

// Tiles are [name, value, remark].
function showTiles(tiles) {
  const tile = ([name, value, remark]) =>
    element("div", "tile", element("span", "muted", name), element("b", "", value),
      element("span", "muted", remark));
  byId("tiles").replaceChildren(...tiles.map(tile));
}

function evaluationsTile({ evaluations, budget }) {
  return ["Evaluations", whole(evaluations), budget ? `of ${whole(budget)}` : "until the time is up"];
}

function frontTile({ front, objectives, hypervolume }) {
  if (!front) return ["Front", "0", "no feasible design"];
  if (objectives.length === 1) return ["Best value", brief(objectives[0].best, 4), labelOf(objectives[0])];
  return ["Front", whole(front), `hypervolume ${brief(hypervolume, 4)}`];
}

function failuresTile({ failures, evaluations }) {
  const share = failures ? `${brief((100 * failures) / evaluations, 2)}% of evaluations` : "";
  return ["Failures", whole(failures), share];
}

// A traceback ends with its cause, so that line stands for it until it is opened.
function reasonCell(reason) {
  const cause = reason.trim().split("\n").at(-1).slice(0, 200);
  if (cause === reason.trim()) return element("span", "", cause);
  return element("details", "", element("summary", "", cause), element("pre", "", reason));
}

function showFailures(failures) {
  const columns = [["Id", "number"], ["Client"], ["Kind"], ["Reason", "text"]];
  const rows = failures.map((each) => [each.id, each.client, each.kind, reasonCell(each.reason)]);
  showTable("failures", columns, rows, "No evaluation has failed.");
}
