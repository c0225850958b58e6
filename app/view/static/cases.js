// Load cases: which one governs each objective and limit, and a design's values in each.

const NO_CASE = -1;
const governingOf = (name) => report.governing.find((each) => each.name === name);
const combinationText = ({ how }) => (how ? `the ${how} of the cases` : "from several cases");

function governedText(row, column) {
  const worst = worstElementOf(row, column.name);
  if (worst && !report.remeasured[row]) return `governed by ${elementText(worst)}`;
  const governing = governingOf(column.name);
  if (!governing || valueAt(row, column) === null) return "";
  if (!governing.cases.length) return combinationText(governing);
  return governing.cases[row] === NO_CASE ? "the same in every case" : `governed by ${report.cases[governing.cases[row]]}`;
}

// A row for each result and a column for each case, or the other way round if the cases are many.
function caseTables(row) {
  const ofCases = columns.filter((column) => column.case && column.role !== "blank");
  const names = [...new Set(ofCases.map((column) => column.case[0]))];
  const cell = (name, inCase) => {
    const column = ofCases.find(({ case: [own, ownCase] }) => own === name && ownCase === inCase);
    return column ? quantityOf(column, valueAt(row, column)) : "–";
  };
  const headings = (first, others) => [[first], ...others.map((words) => [words, "number"])];
  if (!names.length) return [];
  const made =
    report.cases.length <= Math.max(4, names.length)
      ? table(
          headings("In each case", report.cases),
          names.map((name) => [name, ...report.cases.map((each) => cell(name, each))]),
        )
      : table(
          headings("Case", names),
          report.cases.map((each) => [each, ...names.map((name) => cell(name, each))]),
        );
  return [Object.assign(made, { id: "case-values" })];
}

// The cases that govern any design of the front, the commonest first, each with its count.
function countsOf({ cases }) {
  const named = [...report.cases.entries(), [NO_CASE, "none: the same in every case"], [null, "not known here"]];
  const counts = named.map(([place, name]) => [name, allRows.filter((row) => cases[row] === place).length]);
  return counts.filter(([, count]) => count).sort((a, b) => b[1] - a[1]);
}

function showCases() {
  // Of a limit on every element of an array, only the worst elements tell the case.
  const byElements = (report.cases.length ? report.constraints : [])
    .filter(({ name }) => !governingOf(name) && allRows.some((row) => worstElementOf(row, name)))
    .map(({ name }) => ({ name, cases: allRows.map((row) => worstElementOf(row, name)?.case ?? null) }));
  const all = [...report.governing, ...byElements];
  byId("cases").closest("section").hidden = !all.length;
  const line = (governing) => {
    const counts = countsOf(governing);
    const words = counts.map(([name, count]) => `${name} (${whole(count)} of ${whole(allRows.length)})`);
    return [governing.name, words.join(", ") || combinationText(governing)];
  };
  const which = report.feasible ? "of the front" : "that come closest";
  showTable("cases", [["Objective or limit"], [`Governed by, in the designs ${which}`, "words"]], all.map(line), "");
}
