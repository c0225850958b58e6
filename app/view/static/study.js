// The report of a study: what it is about, each result against each input that varies, and its designs.

const study = JSON.parse(byId("data").textContent);
const { columns, earlier, tolerance, status: runStatus } = study;
columns.forEach((column, place) => (column.place = place));
const ON_SCREEN = { rows: 500, columns: 60 },
  ON_PAPER = { rows: 40, columns: 7 };
const FIRST_PLOTS = 24,
  MOST_PLOTS = 400,
  MOST_LINES = 12,
  MOST_COMPARED = 36,
  COMPARED_IN_A_TABLE = 3; // so that it fits on paper
const rows = study.rows.map((values, at) => ({
  values,
  at,
  id: study.ids[at],
  state: study.states[at],
  breaks: study.breaks[at],
  role: study.roles[at],
}));
joinOrders(columns, study.rows);
const deviations = tolerance?.deviations ?? {};
for (const column of columns.filter(({ name }) => Object.hasOwn(deviations, name)))
  Object.assign(column, { name: column.name.replace(/__deviation$/, " moved"), unit: "share of its spread" });
const varies = ({ place, order }) => study.inputs.some((other) => other === place || (order && columns[other].order === order));
const variables = columns.filter(({ role }) => role === "variable");
const inputs = variables.filter(varies);
const onGrid = inputs.filter(({ name }) => study.on_grid.includes(name));
const resultsByName = new Map(columns.filter(({ role }) => !["variable", "place", "limit"].includes(role)).map((each) => [each.name, each]));
for (const { name } of variables) resultsByName.delete(name);
const results = study.result_order.flatMap((name) => resultsByName.get(name) ?? []);
// A derived value is only arithmetic on the inputs, and so tells nothing of the simulator.
const isInput = (column) => column.role === "output" && (column.is_derived || study.inputs_by_case.includes(column.case?.[0]));
const responses = results.filter((column) => !isInput(column));
const isBroken = ({ name }) => study.breaking.includes(name);
const isOfOneCase = (column) => column.case && column.role === "output" && !isBroken(column);
const namedIds = Object.values(tolerance?.named ?? {});

const hideUnless = (id, isShown) => (byId(id).closest("section").hidden = !isShown);
const room = () => (isPrinting() ? ON_PAPER : ON_SCREEN);
const numbered = (words) => [words, "number"];
// A long name wraps after its underscores.
const wrapping = (words) => element("span", "", ...words.split(/(?<=_)/).flatMap((part) => [part, element("wbr")]));
const sentences = (...all) => all.filter(Boolean).join(" ");
const putFirst = (items, isFirst) => [...items.filter(isFirst), ...items.filter((each) => !isFirst(each))];
const isUnsound = ({ state }) => state !== "ok";

function namesOf(some) {
  const names = some.slice(0, 12).map(({ name }) => name);
  return names.join(", ") + (some.length > names.length ? ` and ${whole(some.length - names.length)} more` : "");
}

const idHeadings = (earlier ? [`id in ${earlier.name}`, "id here"] : ["id"]).map(numbered);
const idCells = ({ id, at }) => (earlier ? [earlier.ids[at], id] : [id]).map(String);

function stateCell({ id, state, breaks }) {
  const remarks = [...breaks.map((limit) => `breaks ${limit}`), id in study.repeats && `the same design as id ${study.repeats[id]}`];
  return element("span", state === "ok" ? "" : "cost", state, ...remarks.filter(Boolean).map((words) => element("div", "remark", words)));
}

// On a grid, the designs that differ in this input alone.
function linesAlong(input, plotted) {
  const others = inputs.filter((other) => other !== input);
  const lines = new Map();
  for (const row of onGrid.includes(input) ? plotted : []) {
    const key = others.map(({ place }) => row.values[place]).join();
    if (!lines.has(key)) lines.set(key, []);
    lines.get(key).push(row);
  }
  const label = ({ id, at, values }) => {
    const start = earlier ? `id ${earlier.ids[at]} in ${earlier.name}` : `from id ${id}`;
    const onIt = others.filter((other) => onGrid.includes(other) && values[other.place] !== null);
    const parts = onIt.map((other) => `${other.name} = ${roundQuantityOf(other, values[other.place])}`);
    return [...(inputs.length > onGrid.length ? [start] : []), ...parts].join(", ");
  };
  const along = (a, b) => a.values[input.place] - b.values[input.place];
  return [...lines.values()].map((line) => ({ label: label(line[0]), rows: line.sort(along) }));
}

// So many of the items, with the first and the last.
const evenly = (items, most) =>
  items.length <= most ? items : Array.from({ length: most }, (_, at) => items[Math.round((at * (items.length - 1)) / (most - 1))]);

// At first only some are plotted, and no value in one load case unless that is judged.
function showResponses(wantsAll) {
  const mostPlots = wantsAll ? MOST_PLOTS : FIRST_PLOTS;
  const plotted = rows.filter(({ id }) => id < study.plotted_ids);
  const differs = ({ place }) => plotted.some(({ values }) => values[place] !== plotted[0].values[place]);
  const plottable = inputs.filter((input) => !input.order && differs(input));
  const someInputs = putFirst(plottable, (input) => onGrid.includes(input)).slice(0, Math.floor(mostPlots / Math.min(3, responses.length || 1)));
  const someResults = responses.filter((column) => wantsAll || !isOfOneCase(column)).slice(0, Math.floor(mostPlots / someInputs.length));
  const panels = someInputs.map((input) => {
    const active = plotted.filter(({ values }) => values[input.place] !== null);
    return { input, active, lines: linesAlong(input, active) };
  });
  const plotsOf = (result) => panels.map(({ input, active, lines }) => responsePlot(result, input, active, evenly(lines, MOST_LINES)));
  hideUnless("responses", someInputs.length);
  byId("responses").replaceChildren(...someResults.flatMap(plotsOf));
  const leftOut = [...responses, ...plottable].filter((column) => !someResults.includes(column) && !someInputs.includes(column));
  const thinnedLines = ({ input, lines }) => lines.length > MOST_LINES && `Along ${input.name}, ${MOST_LINES} of ${whole(lines.length)} lines are drawn.`;
  const note = sentences(
    "A blue dot meets every limit, and a red cross does not. A tick at the foot marks a design without that result.",
    onGrid.length && "A line joins designs that differ in that input alone.",
    ...panels.map(thinnedLines),
    leftOut.length && `Not plotted: ${namesOf(leftOut)}.`,
  );
  setText("responses-note", note);
  byId("all-plots").hidden = !leftOut.length || wantsAll;
}

function changeText(column, then, now) {
  if (then === null || now === null) return "–";
  if (now === then) return "none";
  const sign = now < then ? "−" : "+";
  const hasShare = then * now > 0 && !/^(dB|°|%)/.test(column.unit ?? "");
  return sign + (hasShare ? percent(Math.abs(now / then - 1)) : brief(shown(column, Math.abs(now - then)), 2));
}

function comparisonTable(compared, listed) {
  const line = (row) => [
    ...idCells(row),
    ...onGrid.map((column) => cellOf(column, row.values[column.place])),
    stateCell(row),
    ...compared.flatMap((column) => {
      const [then, now] = [earlier.results[column.name][row.at], row.values[column.place]];
      return [cellOf(column, then), cellOf(column, now), element("span", now === then ? "muted" : "", changeText(column, then, now))];
    }),
  ];
  const headings = [
    ...idHeadings,
    ...onGrid.map(titleOf).map(numbered),
    ["Now"],
    ...compared.flatMap((column) => [wrapping(`${titleOf(column)} then`), "now", "change"].map(numbered)),
  ];
  return scrolling(`${namesOf(compared)}, then and now`, table(headings, listed.map(line)));
}

function showEarlier() {
  const comparable = responses.filter(({ name }) => Object.hasOwn(earlier.results, name));
  const hasChanged = ({ name, place }) => rows.some(({ values, at }) => values[place] !== earlier.results[name][at]);
  const changed = comparable.filter(hasChanged);
  const sameInCases = comparable.filter((column) => isOfOneCase(column) && !changed.includes(column));
  const tabled = comparable.filter((column) => !sameInCases.includes(column));
  const ordered = putFirst(tabled, (column) => isBroken(column) || changed.includes(column));
  const compared = ordered.slice(0, MOST_COMPARED);
  const listed = putFirst(rows, isUnsound).slice(0, room().rows);
  const tables = [];
  do tables.push(comparisonTable(compared.splice(0, COMPARED_IN_A_TABLE), listed));
  while (compared.length);
  byId("earlier").replaceChildren(...tables);
  setText("earlier-title", `The front of ${earlier.name}, then and now`);
  const incomparable = responses.filter((column) => !comparable.includes(column));
  const note = sentences(
    changed.length ? `Results that differ: ${namesOf(changed)}.` : comparable.length && "No result differs.",
    sameInCases.length && `Unchanged in every design, and so not listed: ${namesOf(sameInCases)}.`,
    rows.some(isUnsound) && "The designs that now break a limit or fail come first.",
    listed.length < runStatus.evaluations && `These are ${whole(listed.length)} of ${counted(runStatus.evaluations, "design")}.`,
    ordered.length > MOST_COMPARED && `Left out: ${namesOf(ordered.slice(MOST_COMPARED))}.`,
    incomparable.length && `That run has nothing to compare with ${namesOf(incomparable)}.`,
  );
  setText("earlier-note", rows.length ? note : "No design has been evaluated yet.");
}

function showNamed() {
  const named = Object.entries(tolerance.named).map(([role, id]) => ({ ...rows.find((row) => row.id === id), role }));
  const line = (column) => [wrapping(titleOf(column)), ...named.map(({ values }) => cellOf(column, values[column.place]))];
  const lines = [
    ["id", ...named.map(({ id }) => String(id))],
    ["Status", ...named.map(stateCell)],
    ...[...results.filter(isBroken), ...variables, ...results.filter((column) => !isBroken(column))].map(line),
  ];
  byId("named").replaceChildren(scrolling("The named designs", table([[""], ...named.map(({ role }) => numbered(role))], lines)));
  const link = ([name, path]) => Object.assign(element("a", "", name), { href: `${study.folder}/${path}` });
  const filesOf = ({ role, id }) => {
    const links = (study.files[id] ?? []).flatMap((file, at) => [at ? ", " : "", link(file)]);
    return element("p", "", `Files of the ${role}: `, ...(links.length ? links : ["none have come back"]));
  };
  byId("files").replaceChildren(...(study.keeps_files ? named.map(filesOf) : []));
}

function showRoles() {
  const span = ([first, last]) => (first === last ? first : `${first} to ${last}`);
  const line = ({ role, spans, count, passing }) => [role, whole(count), whole(passing), spans.map(span).join(", ")];
  const headings = [["Role"], numbered("Rows"), numbered("Meet every limit"), ["ids", "spans"]];
  byId("roles").replaceChildren(scrolling("Which rows are which", table(headings, study.rows_by_role.map(line))));
  const has = (start) => study.rows_by_role.some(({ role }) => role.startsWith(start));
  const note = sentences(
    "The last column of designs.csv has each row's role.",
    has("probe") && "A probe shows which way to move the design, and counts towards no share.",
    has("attempt") && "An attempt is another design that was tried, and is not proposed.",
    ...Object.values(deviations),
  );
  setText("roles-note", note);
}

function offerKinds() {
  const kinds = new Set([...study.roles, ...study.states]);
  byId("which").replaceChildren(new Option("all", ""), ...[...kinds].map((kind) => new Option(kind)));
  byId("which").hidden = kinds.size < 2;
  byId("which").onchange = showRows;
}

// What does not fit is left out from the sound designs, and from the results that break no limit.
function showRows() {
  const kind = byId("which").value;
  const wanted = rows.filter(({ role, state }) => !kind || kind === role || kind === state);
  const count = study.counts[kind] ?? study.rows_by_role.find(({ role }) => role === kind)?.count ?? runStatus.evaluations;
  const byNeed = putFirst(putFirst(wanted, isUnsound), ({ id }) => namedIds.includes(id));
  const listed = wanted.length > room().rows ? byNeed.slice(0, room().rows) : wanted;
  const all = [...inputs, ...results];
  const fitting = putFirst(all, isBroken).slice(0, room().columns);
  const shownColumns = all.filter((column) => fitting.includes(column));
  const hasRoles = study.roles.length > 0;
  const line = (row) => [
    ...idCells(row),
    ...(hasRoles ? [row.id === tolerance?.named["worst sample"] ? `${row.role} (the worst)` : row.role] : []),
    stateCell(row),
    ...shownColumns.map((column) => cellOf(column, row.values[column.place])),
  ];
  const headings = [...idHeadings, ...(hasRoles ? [["Role"]] : []), ["Status"], ...shownColumns.map(titleOf).map(wrapping).map(numbered)];
  byId("designs").replaceChildren(rows.length ? scrolling("Designs", table(headings, listed.map(line))) : "No design has been evaluated yet.");
  const note = sentences(
    `${listed.length < count ? `${whole(listed.length)} of ` : ""}${counted(count, "row")}${kind && ` (${kind})`}.`,
    listed !== wanted && listed.some(isUnsound) && "Those that break a limit or fail come before those that pass.",
    all.length > fitting.length && `Left out: ${namesOf(all.filter((column) => !fitting.includes(column)))}.`,
    "designs.csv has every row and column.",
  );
  setText("rows-note", note);
}

function showHeld() {
  const held = variables.filter((column) => !inputs.includes(column) && rows.length);
  const facts = [
    ...held.map((column) => `${column.name} = ${quantityOf(column, rows[0].values[column.place])}`),
    ...Object.entries(study.constants).map(([name, value]) => `${name} = ${value}`),
  ];
  setText("held", facts.length ? `In all of them${tolerance ? ", before any spread" : ""}: ${facts.join(", ")}.` : "");
}

function showFailures() {
  hideUnless("failures", study.failures.length);
  const idsText = ({ count, ids }) => ids.join(", ") + (count > ids.length ? ` and ${whole(count - ids.length)} more` : "");
  showTable(
    "failures",
    [numbered("Count"), ["Reason", "words"], [earlier ? "ids here" : "ids", "words"]],
    study.failures.map((failure) => [whole(failure.count), failure.cause, idsText(failure)]),
    "",
  );
  setText("failures-note", study.causes_left_out ? `designs.csv has ${counted(study.causes_left_out, "more reason")}.` : "");
}

function showStudyFindings() {
  const { evaluations, failures } = runStatus;
  const broken = ([name, count]) => ["warning", `${name} is broken in ${counted(count, "design")}.`];
  const found = [
    runStatus.state !== "finished" && ["warning", "This study was not finished when the report was written."],
    runStatus.ending && !study.is_complete && ["warning", "The time was up before the study was complete."],
    ...(study.roles.length ? [] : Object.entries(study.broken).map(broken)),
    !study.roles.length && ["", `${whole(study.counts.ok ?? 0)} of ${counted(evaluations, "design")} meet every limit.`],
    failures && ["warning", `${whole(failures)} of ${counted(evaluations, "evaluation")} failed.`],
    rows.length < evaluations && ["", `The page has ${whole(rows.length)} of the designs: a random sample, and some more that break a limit or fail.`],
    ...study.warnings.map((words) => ["warning", words]),
    ...study.checks.map((words) => ["", words]),
  ];
  byId("findings").replaceChildren(...found.filter(Boolean).map(([kind, words]) => element("li", kind, words)));
}

// Paper has room for less than the screen. Drawing for the same room would only lose the focus.
let roomFilled;
function showTables() {
  if (roomFilled === room()) return;
  roomFilled = room();
  if (earlier) showEarlier();
  showRows();
}

showHeading(runStatus);
showNotice(failureAlert(runStatus));
setText("subtitle", `${study.kind} · ${counted(runStatus.evaluations, "evaluation")}`);
byId("subject").replaceChildren(...study.subject.map((words) => element("p", "", words)));
showStudyFindings();
for (const id of ["tolerance", "named"]) hideUnless(id, tolerance);
if (tolerance) {
  byId("tolerance").replaceChildren(...toleranceParts(tolerance, (name) => study.units[name]));
  setText("responses-title", "The samples around the given design");
  showNamed();
}
hideUnless("earlier", earlier);
hideUnless("roles", study.rows_by_role.length);
showRoles();
showResponses(false);
byId("all-plots").onclick = () => {
  showResponses(true);
  byId("responses").focus();
};
offerKinds();
showTables();
showHeld();
showFailures();
keepDrawn(showTables);
