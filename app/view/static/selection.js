// All that the reader has chosen, and its form in the page's address. Everything is drawn from it.
//
// The address goes by names and ids, so that a link still holds when the report is written anew.

const BY_WEIGHTS = "weights";
const [USUAL_WEIGHT, MOST_WEIGHT] = [5, 10];
const MOST_COMPARED = 5;
const BEHIND = ["dominated", "infeasible", "failed", "baseline"];
const RUN = scene.run.slice(0, 8);

function firstSelection() {
  const behind = new Set(baselineIsFar ? [] : ["baseline"]);
  if (!report.feasible) behind.add("infeasible");
  else if (objectives.length === 1) behind.add("dominated");
  return {
    filters: new Map(), // by column: [least, most], either of which may be null
    prefer: null, // an objective, BY_WEIGHTS, or null for the compromise
    weights: objectives.map(() => USUAL_WEIGHT),
    picked: null, // a row, in place of the best one
    compared: [], // rows
    behind, // the looks that are drawn beside the front
    sort: null, // { key, sign } of the table, or null for the best first
    moved: new Map(), // by a variable's column: where its slider stands
    view: "", // of the front, as plots.js names them
    along: objectives[0], // against which the variables are plotted
    note: null, // { row, text }: why that design was chosen
    folder: null, // the run's, if the page's own place does not tell it
  };
}

let selection = firstSelection();

function addressOf({ filters, prefer, weights, picked, compared, behind, sort, moved, view, along, note, folder }) {
  const first = firstSelection();
  const looks = (shown) => BEHIND.filter((look) => shown.has(look)).join(",");
  const parts = {
    run: RUN,
    [picked === null ? "best" : "picked"]: designs.ids[choice.row],
    prefer: prefer?.name,
    weights: prefer === BY_WEIGHTS ? weights.join(",") : null,
    compare: compared.length ? compared.map((row) => designs.ids[row]).join(",") : null,
    show: looks(behind) === looks(first.behind) ? null : looks(behind),
    [sort?.sign > 0 ? "up" : "down"]: sort?.key,
    view: view || null,
    along: along === first.along ? null : along.name,
    about: designs.ids[note?.row],
    note: note?.text,
    folder,
  };
  for (const [{ name }, [least, most]] of filters) Object.assign(parts, { [`least.${name}`]: least, [`most.${name}`]: most });
  for (const [{ name }, value] of moved) parts[`move.${name}`] = value;
  const given = Object.entries(parts).filter(([, value]) => value !== null && value !== undefined);
  return `#${new URLSearchParams(given)}`;
}

// Returns the selection, the row that was then the best, and the parts that cannot be followed.
function readAddress(address) {
  const read = firstSelection(),
    given = new URLSearchParams(address.slice(1)),
    lost = [];
  let best;
  const required = (value) => {
    if (value === undefined || value === false) throw new RangeError();
    return value;
  };
  const numberIn = (text, low = -Infinity, high = Infinity) => {
    const value = text.trim() ? Number(text) : NaN;
    return required(Number.isFinite(value) && low <= value && value <= high && value);
  };
  const valueOf = (column, text, ends = []) =>
    column.labels ? Math.round(numberIn(text, 0, column.labels.length - 1)) : numberIn(text, ...ends);
  const named = (some, name) => required(some.find((column) => column.name === name));
  const rowOf = (text) => required((given.get("run") ?? RUN) === RUN && rowsById.get(numberIn(text)));
  const filter = (end) => (text, name) => {
    const column = named(readable, name);
    read.filters.set(column, Object.assign(read.filters.get(column) ?? [null, null], { [end]: valueOf(column, text) }));
  };
  const readers = new Map(
    Object.entries({
      run: (text) => required(text === RUN),
      best: (text) => (best = rowOf(text)),
      picked: (text) => (read.picked = rowOf(text)),
      least: filter(0),
      most: filter(1),
      prefer: (text) => (read.prefer = named(objectives, text)),
      weights: (text) => {
        const weights = text.split(",").map((each) => numberIn(each, 0, MOST_WEIGHT));
        read.weights = required(weights.length === objectives.length && weights);
        read.prefer = BY_WEIGHTS;
      },
      compare: (text) => (read.compared = [...new Set(text.split(",").map(rowOf))].slice(0, MOST_COMPARED)),
      show: (text) => (read.behind = new Set(text.split(","))),
      up: (key) => (read.sort = { key, sign: 1 }),
      down: (key) => (read.sort = { key, sign: -1 }),
      move: (text, name) => {
        const column = named(movable, name);
        read.moved.set(column, valueOf(column, text, column.ends));
      },
      view: (text) => (read.view = required([...byId("view").options].some(({ value }) => value === text) && text)),
      along: (text) => (read.along = named(objectives, text)),
      about: (text) => (read.note = { ...read.note, row: rowOf(text) }),
      note: (text) => (read.note = { ...read.note, text }),
      folder: (text) => (read.folder = text),
    }),
  );
  for (const [key, text] of given) {
    const [kind, ...name] = key.split(".");
    try {
      required(readers.get(kind))(text, name.join("."));
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      lost.push(`${shortened(key, 40)} = ${shortened(text, 40)}`);
    }
  }
  if (!read.note?.text) read.note = null;
  return { read, best, lost };
}

// A saved copy of the page has its choice in it, for when its address has none.
const savedAddress = document.body.dataset.choice ?? "";

// Takes the selection from the address. Returns sentences on where that now leads elsewhere.
function followAddress() {
  const { read, best, lost } = readAddress(location.hash || savedAddress);
  const remarks = [];
  selection = read;
  latestControl = null;
  document.body.dataset.choice = location.hash || savedAddress;
  choose();
  if (lost.length)
    remarks.push(
      `The page does not show the choice that its address holds, since this report lacks: ${lost.join(", ")}.`,
      "The run may have gone on since, or be another one.",
    );
  if (best !== undefined && best !== choice.row) {
    selection.picked = best;
    choose();
    remarks.push(`Design ${designs.ids[best]} was the best when this link was made, and no longer is.`);
  }
  return remarks;
}

let latestControl = null;

// Changes in a row with one control are one step for the browser's Back.
function keepInAddress(control) {
  const address = addressOf(selection);
  const isSameStep = control !== null && control === latestControl;
  latestControl = control;
  document.body.dataset.choice = address;
  if (address === location.hash) return;
  try {
    history[isSameStep ? "replaceState" : "pushState"](null, "", address);
  } catch {
    location.replace(address); // some browsers allow only so many changes in a minute
  }
  if (address !== location.hash) setTimeout(() => keepInAddress(latestControl), 1000); // and others drop them
}
