// Which designs the selection leaves, and which is shown. analysis/choice.py has the same rules.

const BULGE = 0.95;
// The rows that pass the filters, the best first; whether it is a knee; and the row that is shown.
const choice = { rows: [], bulges: false, row: undefined };

// With load cases a filter holds in every one, as a limit does.
function passesFilters(values) {
  for (const [{ place, extremes }, [least, most]] of selection.filters) {
    const [low, high] = (extremes ?? [place, place]).map((at) => values[at]);
    if (low === null || high === null || low < (least ?? -Infinity) || high > (most ?? Infinity)) return false;
  }
  return true;
}

// A weight for each objective, or null for the compromise.
function weightsInForce() {
  if (selection.prefer === BY_WEIGHTS) return selection.weights.some(Boolean) ? selection.weights : null;
  return selection.prefer && objectives.map((each) => Number(each === selection.prefer));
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

const minimised = designs.rows.map((values) =>
  objectives.map(({ place, maximised }) => (maximised ? -values[place] : values[place])),
);
const isNoWorse = (row, other) => minimised[row].every((value, at) => value <= minimised[other][at]);
const passing = (rows) => rows.filter((row) => passesFilters(designs.rows[row]));

// The designs off the front that pass the filters, and that neither `part` nor another of them beats.
function bestOffFront(part) {
  let best = [];
  for (const row of passing(offFrontRows)) {
    if (best.some((other) => isNoWorse(other, row)) || part.some((other) => isNoWorse(other, row))) continue;
    best = [...best.filter((other) => !isNoWorse(row, other)), row];
  }
  return best;
}

// A filter can rule out the very designs that beat another, which then belongs among the best.
function candidates() {
  const part = passing(allRows);
  if (!selection.filters.size || isRemeasured) return part;
  const others = bestOffFront(part);
  const isBeaten = (row) => allRows.some((other) => isNoWorse(other, row));
  if (part.length && !others.some(isBeaten)) return part;
  const byObjectives = (a, b) =>
    objectives.map((column) => valueAt(a, column) - valueAt(b, column)).find(Boolean) ?? 0;
  return [...part, ...others].sort(byObjectives);
}

// What a design's means have shown to be wrong with it, if anything.
function faultOf(row) {
  const means = report.remeasured[row];
  if (!means) return "";
  if (!means.feasible) return "infeasible";
  return means.dominated ? "dominated" : "";
}

// 0 for a design that may be chosen, 1 if the means of another of the rows dominate it, 2 if it is infeasible.
function rankOf(row, rows) {
  if (!faultOf(row)) return 0;
  if (faultOf(row) === "infeasible") return 2;
  const dominates = (other) => isNoWorse(other, row) && !isNoWorse(row, other);
  return Number(rows.some((other) => report.remeasured[other]?.feasible && dominates(other)));
}

function choose() {
  const rows = candidates(),
    Z = scaledObjectives(rows),
    weights = weightsInForce();
  const sums = Z.map((z) => z.reduce((sum, each) => sum + each, 0));
  const ends = objectives.map((_, at) => rangeOf(sums.filter((_, place) => Z[place][at] === 0))[0]);
  choice.bulges = !weights && rangeOf(sums)[0] < BULGE * Math.min(...ends);
  const worst = Z.map((z) =>
    choice.bulges ? 0 : Math.max(...z.map((each, at) => each * (weights?.[at] ?? 1))),
  );
  const ranks = rows.map((row) => rankOf(row, rows));
  const order = [...rows.keys()].sort((a, b) => ranks[a] - ranks[b] || worst[a] - worst[b] || sums[a] - sums[b]);
  choice.rows = report.feasible ? order.map((place) => rows[place]) : rows;
  if (selection.picked === choice.rows[0]) selection.picked = null;
  choice.row = selection.picked ?? choice.rows[0];
}

// The design that is shown, and then those that are compared with it.
const rowsSideBySide = () => [...new Set([choice.row, ...selection.compared])].filter((row) => row !== undefined);

// Whether the page has all that `export` would choose from, given the same filters.
const hasAllCandidates = () => !selection.filters.size || !report.is_sampled || isRemeasured;

// For each objective, the nearest design that is better in it, on the front or among the chosen.
function neighboursOf(row) {
  const rows = [...new Set([row, ...allRows, ...choice.rows])];
  const Z = scaledObjectives(rows),
    [own] = Z;
  const distances = Z.map((z) => Math.hypot(...z.map((each, at) => each - own[at])));
  const nearestFirst = [...rows.keys()]
    .filter((place) => !faultOf(rows[place]))
    .sort((a, b) => distances[a] - distances[b]);
  return objectives.map((_, at) => rows[nearestFirst.find((place) => Z[place][at] < own[at])]);
}
