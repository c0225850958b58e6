// The run's designs and columns, as view/report/contents.py gives them. Nothing here changes.

const report = JSON.parse(byId("data").textContent);
const { scene, designs, columns, commands } = report;
columns.forEach((column, place) => (column.place = place));
const everyRow = [designs, report.baseline, ...Object.values(report.others), ...report.failure_groups.map((group) => group.designs)].flatMap(
  ({ rows }) => rows,
);
joinOrders(columns, everyRow);
// An output that no design has a number for, such as an array, has nothing to plot, sort or filter by.
for (const column of columns)
  if (column.role === "output" && everyRow.every((values) => values[column.place] === null)) column.role = "blank";
const having = (...roles) => roles.flatMap((role) => columns.filter((column) => column.role === role));
const objectives = having("objective"),
  variables = having("variable");
// A limit's own column is a scaled excess, which the value that it limits tells better.
// An output's values in single load cases have a table of their own.
const isOfOneCase = (column) => column.role === "output" && Boolean(column.case);
const isRepeated = (column) => column.role === "variable" && objectives.some(({ name }) => name === column.name);
const listable = (...roles) => having(...roles).filter((column) => !isOfOneCase(column) && !isRepeated(column));
// An order lies on no axis.
const readable = listable("objective", "output", "constraint", "variable").filter(({ order }) => !order);
const movable = (report.sliders?.movable ?? []).map((place) => columns[place]);
const allRows = [...designs.ids.keys()];
const isRemeasured = Object.keys(report.remeasured).length > 0;
// The feasible designs off the front get the rows after its own, since a filter may choose them.
const offFrontRows = report.others.dominated.ids.map((_, at) => allRows.length + at);
designs.ids.push(...report.others.dominated.ids);
designs.rows.push(...report.others.dominated.rows);
const isOnFront = (row) => row < allRows.length;
const rowsById = new Map(designs.ids.map((id, row) => [id, row]));
// A result that has values only in its load cases. Its column holds the greatest of them.
const isOnlyByCase = (column) => column.extremes?.[1] === column.place;
const valueAt = (row, column) => designs.rows[row][column.place];

// Whether a value is so far from the front's that showing both would squeeze the front into a corner.
const frontRanges = columns.map((column) => rangeOf(allRows.map((row) => valueAt(row, column))));
function isFar(value, column, reach) {
  const [low, high] = frontRanges[column.place];
  return value !== null && high > low && Math.abs(value - (low + high) / 2) > reach * (high - low);
}
// From the middle of the front, in its own widths.
const OTHERS_REACH = 1.5,
  BASELINE_REACH = 3;
const baselineIsFar = report.baseline.rows.some((values) =>
  objectives.some((column) => isFar(values[column.place], column, BASELINE_REACH)),
);

// Where a design's results are from, if the problem as it is now has not given them.
const trustedSource = (row) => (report.remeasured[row] ? "" : (report.on_trust[designs.ids[row]] ?? ""));
