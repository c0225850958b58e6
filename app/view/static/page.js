// What all pages share, apart from plots. Text enters the page only as text nodes, never as HTML.

const byId = (id) => document.getElementById(id);

// Under a run's private link, the lab serves its files too.
byId("all-files").hidden = !/^https?:\/\/[^/]+\/results\/[^/]+\/[0-9a-f]{32}\//.test(location.href);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// One of page.css's colours, as it is in the present theme.
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

const isPrinting = () => document.body.classList.contains("printing");

// Plots follow neither the window's width, the theme nor the paper by themselves.
function keepDrawn(drawAgain) {
  let width = innerWidth; // a phone's height changes as it scrolls
  addEventListener("resize", () => {
    if (innerWidth !== width) drawAgain();
    width = innerWidth;
  });
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => drawAgain());
  for (const event of ["beforeprint", "afterprint"])
    addEventListener(event, () => {
      document.body.classList.toggle("printing", event === "beforeprint");
      drawAgain();
    });
}

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

// Setting a field to what it holds would move its cursor.
function showValue(id, value) {
  if (byId(id).value !== String(value)) byId(id).value = value;
}

function shortened(text, longest) {
  const letters = [...text];
  return letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : text;
}

// In print, only a cell with a long word may break within words.
function tableCell(tag, className, content) {
  const made = element(tag, className, content);
  made.classList.toggle("short-words", !/\S{10}/.test(made.textContent));
  return made;
}

// Columns are [heading, class]. Cells are text or elements.
function table(columns, rows) {
  const line = (tag, cells) =>
    element("tr", "", ...cells.map((cell, place) => tableCell(tag, columns[place][1], cell)));
  const head = element(
    "thead",
    "",
    line(
      "th",
      columns.map(([heading]) => heading),
    ),
  );
  return element("table", "", head, element("tbody", "", ...rows.map((row) => line("td", row))));
}

// A box in which a table scrolls, also by keyboard.
const scrolling = (ariaLabel, content, className = "scroll") =>
  Object.assign(element("div", className, content), { tabIndex: 0, role: "group", ariaLabel });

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

// The classes of a badge, for a situation as view/data/situation.py has worked it out.
const lookOf = ({ state, warnings }) => (warnings.length ? `${state} warned` : state);

function showHeading(status) {
  setText("problem", status.problem);
  showState(lookOf(status.situation), status.situation.label);
  setText("subtitle", [`algorithm ${status.algorithm}`, status.ending].filter(Boolean).join(" · "));
}

// Tiles are [name, value, remark].
function showTiles(tiles) {
  const tile = ([name, value, remark]) =>
    element(
      "div",
      "tile",
      element("span", "muted", name),
      element("b", "", value),
      element("span", "muted", remark),
    );
  byId("tiles").replaceChildren(...tiles.map(tile));
}

function evaluationsTile({ evaluations, budget }) {
  return ["Evaluations", whole(evaluations), budget ? `of ${whole(budget)}` : "until the time is up"];
}

function frontTile({ status, objectives: [first, second] }) {
  if (!status.front) return ["Front", "0", "no feasible design"];
  if (!second) return ["Best value", quantityOf(first, status.objectives[0].best), first.name];
  if (status.hypervolume === null) return ["Front", whole(status.front), ""];
  const volume = `hypervolume ${brief(status.hypervolume)}, scaled to its own front: not for comparing runs`;
  return ["Front", whole(status.front), volume];
}

function failuresTile({ failures, evaluations, unblamed }) {
  if (unblamed) return ["Failures", whole(failures), `and ${whole(unblamed.count)} not yet blamed`];
  const share = failures ? `${percent(failures / evaluations)} of evaluations` : "";
  return ["Failures", whole(failures), share];
}

// What a report must say first: why the run has no result, or that failures wait for a verdict.
const failureAlert = (status) => status.error ?? (status.unblamed ? status.failing : "");

// Not every browser lets the keyboard reach a box that scrolls.
for (const box of document.querySelectorAll(".scroll, .sideways")) box.tabIndex = 0;
