// The table of the designs within the filters, and the command below it.

const MOST_TABLE_ROWS = 200;

function remarkInTable(row) {
  if (!passesFilters(designs.rows[row])) return "outside your filters";
  return isOnFront(row) ? faultOf(row) : "off the front";
}

// Each has a `key` for the selection's sort, a `name`, and a `value` and a `cell` for a row.
function tableColumns() {
  const rows = choice.row === undefined ? [] : [choice.row, ...choice.rows];
  const remarks = (key, name, cell) => (rows.some(cell) ? [{ key, name, cell, value: (row) => cell(row).length }] : []);
  const violation = {
    key: "#violation",
    name: "total violation",
    value: (row) => report.violations[row],
    cell: (row) => brief(report.violations[row]),
  };
  return [
    { key: "#id", name: "id", value: (row) => designs.ids[row], cell: (row) => String(designs.ids[row]) },
    ...remarks("#trust", "on trust from", trustedSource),
    ...remarks("#place", isRemeasured ? "by its means" : "place", remarkInTable),
    ...(report.feasible ? [] : [violation]),
    ...listable("objective", "variable", "constraint", "output")
      .slice(0, MOST_TABLE_COLUMNS)
      .map((column) => ({
        key: column.name,
        name: titleOf(column),
        value: (row) => valueAt(row, column),
        cell: (row) => valueWithError(row, column),
      })),
  ];
}

// A column of remarks comes and goes with the filters, and sorts nothing while it is away.
const sortingColumn = (shownColumns) => shownColumns.find(({ key }) => key === selection.sort?.key);

// Rows without a value come last.
function sortedRows(column = sortingColumn(tableColumns())) {
  if (!column) return choice.rows;
  const lacks = (row) => column.value(row) === null;
  return choice.rows.toSorted((a, b) => lacks(a) - lacks(b) || selection.sort.sign * (column.value(a) - column.value(b)));
}

function sortBy(key) {
  const sign = key === selection.sort?.key ? -selection.sort.sign : 1;
  change(() => (selection.sort = { key, sign }));
}

// Tab stops at the chosen row alone. The arrow keys go from row to row.
function listenToRow(line, row) {
  line.tabIndex = row === choice.row ? 0 : -1;
  line.dataset.key = `row ${row}`;
  line.classList.toggle("picked", row === choice.row);
  line.ariaCurrent = String(row === choice.row);
  line.onclick = () => pick(row);
  line.onkeydown = (event) => {
    const { firstChild, lastChild } = line.parentNode;
    const next = { ArrowUp: line.previousSibling, ArrowDown: line.nextSibling, Home: firstChild, End: lastChild }[event.key];
    if (next) next.focus();
    else if (event.key === "Enter" || event.key === " ") pick(row);
    else return;
    event.preventDefault();
  };
}

function tableTitle() {
  const onFront = choice.rows.filter(isOnFront).length,
    offFront = choice.rows.length - onFront;
  const count = selection.filters.size
    ? `${whole(onFront)} of ${counted(allRows.length, "design")} within your filters${offFront ? `, and ${whole(offFront)} off the front` : ""}`
    : counted(allRows.length, "design");
  if (!report.feasible) return `The least violating designs, all infeasible: ${count}`;
  return count + (selection.filters.size ? "" : " on the front");
}

function showDesigns() {
  const shownColumns = tableColumns(),
    sorting = sortingColumn(shownColumns);
  const first = sortedRows(sorting).slice(0, MOST_TABLE_ROWS);
  const isAdded = choice.row !== undefined && !first.includes(choice.row);
  const rows = isAdded ? [choice.row, ...first] : first;
  const made = table(
    shownColumns.map(({ key, name }) => [button(name, null, "", `sort by ${key}`), "number"]),
    rows.map((row) => shownColumns.map(({ cell }) => cell(row))),
  );
  shownColumns.forEach((column, place) => {
    const heading = made.tHead.rows[0].cells[place];
    if (column === sorting) heading.setAttribute("aria-sort", selection.sort.sign > 0 ? "ascending" : "descending");
    heading.onclick = () => sortBy(column.key);
  });
  rows.forEach((row, place) => listenToRow(made.tBodies[0].rows[place], row));
  byId("designs").replaceChildren(made);
  setText("designs-title", tableTitle());
  const beyond = listable("objective", "variable", "constraint", "output").slice(MOST_TABLE_COLUMNS).length;
  const leftOut = report.columns_left_out + columns.filter(isOfOneCase).length + beyond;
  setText(
    "designs-note",
    sentences(
      isAdded && "The design that is shown stands on top.",
      !sorting && first.length > 1 && "The best come first.",
      first.length < choice.rows.length && `The first ${MOST_TABLE_ROWS} are listed; the download has all.`,
      leftOut && `${counted(leftOut, "more column")} in front.csv.`,
    ),
  );
}

function showExportCommands() {
  const words = choice.row === undefined ? [] : commandOf(commands.export, ...exportOptions()).childNodes;
  byId("export").replaceChildren(...words);
  const hasRules = selection.picked === null && (selection.filters.size > 0 || weightsInForce() !== null);
  const mayDiffer = !hasAllCandidates() || (hasRules && mayOutliveItsFront());
  const ofAll = () => [
    element("p", "muted", "To choose in the same way among all the run's designs, which may give another:"),
    commandOf(commands.export, ...choosingOptions()),
  ];
  byId("export-all").replaceChildren(...(report.feasible && mayDiffer ? ofAll() : []));
}
