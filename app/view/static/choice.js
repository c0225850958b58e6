// What the reader has asked for, and which designs that leaves. view/data/choice.py has the same rules.

const report = JSON.parse(byId("data").textContent);
const { scene, designs, columns, commands } = report;
columns.forEach((column, place) => (column.place = place));
const having = (...roles) => roles.flatMap((role) => columns.filter((column) => column.role === role));
const objectives = having("objective"),
  variables = having("variable");
// A limit's own column is a scaled excess, which the value that it limits tells better.
const readable = having("objective", "output", "constraint", "variable");
const allRows = [...designs.ids.keys()];
const valueAt = (row, column) => designs.rows[row][column.place];
const BULGE = 0.95;

const selection = {
  filters: new Map(), // by column: [least, most], either of which may be null
  weights: null, // by objective
  picked: null, // a row, in place of the best one
  compared: [],
  behind: new Set(!report.feasible ? ["infeasible"] : objectives.length === 1 ? ["dominated"] : []),
};
// The rows that pass the filters, the best first; whether it is a knee; and the row that is shown.
const choice = { rows: [], bulges: false, row: undefined };

function passesFilters(values) {
  for (const [{ place }, [least, most]] of selection.filters) {
    if (values[place] === null || values[place] < (least ?? -Infinity) || values[place] > (most ?? Infinity))
      return false;
  }
  return true;
}

// For each of the rows its objectives, from 0 at the best among them to 1 at the worst.
function scaledObjectives(rows) {
  const scales = objectives.map((column) => {
    const halves = rows.map((row) => ((column.maximised ? -1 : 1) * valueAt(row, column)) / 2),
      [low, high] = rangeOf(halves);
    return halves.map((half) => (high > low ? (half - low) / (high - low) : 0));
  });
  return rows.map((_, at) => scales.map((scale) => scale[at]));
}

function choose() {
  const rows = allRows.filter((row) => passesFilters(designs.rows[row])),
    Z = scaledObjectives(rows);
  const sums = Z.map((z) => z.reduce((sum, each) => sum + each, 0));
  const ends = objectives.map((_, at) => rangeOf(sums.filter((_, place) => Z[place][at] === 0))[0]);
  choice.bulges = !selection.weights && rangeOf(sums)[0] < BULGE * Math.min(...ends);
  const worst = Z.map((z) =>
    choice.bulges ? 0 : Math.max(...z.map((each, at) => each * (selection.weights?.[at] ?? 1))),
  );
  const order = [...rows.keys()].sort((a, b) => worst[a] - worst[b] || sums[a] - sums[b]);
  choice.rows = report.feasible ? order.map((place) => rows[place]) : rows;
  choice.row = selection.picked ?? choice.rows[0];
}

// For each objective, the nearest design on the front that is better in it.
function neighboursOf(row) {
  const Z = scaledObjectives(allRows),
    own = Z[row];
  const distances = Z.map((z) => Math.hypot(...z.map((each, at) => each - own[at])));
  return objectives.map((_, at) =>
    allRows
      .filter((other) => Z[other][at] < own[at])
      .reduce(
        (best, other) => (best === undefined || distances[other] < distances[best] ? other : best),
        undefined,
      ),
  );
}

// `write` gives a value as text.
function filterTexts(column, [least, most], write, signs) {
  if (column.labels)
    return [`${column.name} = ${column.labels.slice(least ?? 0, (most ?? Infinity) + 1).join(" | ")}`];
  return [
    [signs[0], least],
    [signs[1], most],
  ]
    .filter(([, value]) => value !== null)
    .map(([sign, value]) => `${column.name} ${sign} ${write(value)}`);
}

function exportCommand() {
  const quoted = (word) =>
    /^[\w=.-]+$/.test(word)
      ? word
      : commands.quoting === "posix"
        ? `'${word.replaceAll("'", `'"'"'`)}'`
        : `"${word.replaceAll('"', '""')}"`;
  const filters = [...selection.filters].flatMap(([column, filter]) =>
    filterTexts(column, filter, String, [">=", "<="]),
  );
  const weights = objectives.flatMap((each, at) =>
    selection.weights?.[at] ? [`${each.name}=${selection.weights[at]}`] : [],
  );
  return [
    commands.export,
    ...(Object.keys(report.remeasured).length ? ["--what remeasured"] : []),
    ...filters.map((text) => `--limit ${quoted(text)}`),
    ...weights.map((text) => `--weight ${quoted(text)}`),
    "--best 1",
  ].join(" ");
}

// As `paretolab export` writes it: every digit, and no text that a spreadsheet would run.
function selectionAsCsv() {
  const text = (words) => {
    const safe = /^[ ']*[=+\-@\t\r]/.test(words) && Number.isNaN(Number(words)) ? `'${words}` : words;
    return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  const cell = (column, value) => (column.labels ? text(column.labels[value]) : String(value ?? ""));
  let id = "id";
  while (columns.some(({ name }) => name === id)) id = `_${id}`;
  const lines = choice.rows.map((row) => [
    designs.ids[row],
    ...columns.map((column) => cell(column, valueAt(row, column))),
  ]);
  return [[id, ...columns.map(({ name }) => text(name))], ...lines]
    .map((line) => `${line.join(",")}\n`)
    .join("");
}
