// Fills the report from the data in the page, and links the plot, the table and the picked design.

const MOST_TABLE_ROWS = 500, MOST_TABLE_COLUMNS = 50;
const report = JSON.parse(byId("data").textContent);
const { scene, designs } = report;
const { objectives } = scene.status;
const feasible = Boolean(scene.knee);

// Objectives come first, since a design is chosen by them.
const columns = (() => {
  const column = (kind, offset) => (name, at) => ({ kind, name, value: (row) => designs.rows[row][offset + at] });
  const violation = { kind: "", name: "total violation", value: (row) => designs.violations[row] };
  return [
    ...(feasible ? [] : [violation]),
    ...objectives.map(labelOf).map(column("objective", designs.variables.length)),
    ...designs.variables.map(column("variable", 0)),
    ...designs.constraints.map(column("constraint", designs.variables.length + objectives.length)),
  ];
})();
const tableColumns = [{ name: "id", value: (row) => designs.ids[row] }, ...columns.slice(0, MOST_TABLE_COLUMNS)];
let picked = scene.knee?.row ?? 0;
let order = { column: tableColumns[1], sign: 1 };

function whyThisDesign() {
  if (!feasible) return "This design is infeasible: it breaks at least one constraint.";
  if (picked !== scene.knee.row) return "";
  if (designs.ids.length === 1) return objectives.length === 1 ? "The best design found." : "The only design on the front.";
  const why = scene.knee.bulges
    ? "the knee, where the front bulges most towards the ideal"
    : "this front has no clear knee, so it is the design whose worst objective, scaled over the front, is best";
  return `The suggested compromise: ${why}. Click a point or a row to see another design.`;
}

function showDesign() {
  const exact = (value) => (value === null ? "None" : String(value));
  const rows = columns.map((each) => [each.name, element("span", "muted", each.kind), exact(each.value(picked))]);
  setText("design-title", `Design ${designs.ids[picked]}`);
  setText("design-note", whyThisDesign());
  showTable("design", [["Name"], [""], ["Value", "number"]], rows);
  byId("to-knee").hidden = !feasible || picked === scene.knee.row;
  for (const line of document.querySelectorAll("#designs tbody tr")) {
    line.classList.toggle("picked", Number(line.dataset.row) === picked);
  }
}

// Scrolls the table alone: scrollIntoView would move the page away from the plot.
function revealPickedRow() {
  const box = byId("designs"), line = box.querySelector(".picked");
  if (!line) return;
  const top = line.offsetTop - box.scrollTop;
  if (top < line.offsetHeight || top > box.clientHeight - line.offsetHeight) {
    box.scrollTop = line.offsetTop - box.clientHeight / 2;
  }
}

function pick(row) {
  if (typeof row !== "number" || row === picked) return;
  picked = row;
  showDesign();
  revealPickedRow();
  // Plotly cannot redraw a plot from inside its own event handler.
  setTimeout(() => drawFront(scene, picked));
}

function listenForPicks(plot) {
  plot.on("plotly_click", ({ points }) => pick(points[0].customdata));
  // In 3-D plotly misses most clicks, so a press that does not turn the plot picks what was hovered.
  let hovered, pressed;
  plot.on("plotly_hover", ({ points: [point] }) => (hovered = "z" in point ? point.customdata : undefined));
  plot.on("plotly_unhover", () => (hovered = undefined));
  plot.addEventListener("pointerdown", ({ x, y }) => (pressed = { x, y, row: hovered }), true);
  plot.addEventListener("pointerup", ({ x, y }) => {
    if (pressed && Math.hypot(x - pressed.x, y - pressed.y) < 5) pick(pressed.row);
  }, true);
}

function compare(a, b) {
  if (typeof a === "number" && typeof b === "number") return a - b;
  return String(a).localeCompare(String(b), "en", { numeric: true });
}

function showDesigns() {
  const { column, sign } = order;
  const rows = [...designs.ids.keys()]
    .sort((a, b) => sign * compare(column.value(a), column.value(b)))
    .slice(0, MOST_TABLE_ROWS);
  const headings = tableColumns.map((each) => [element("button", "", each.name), "number"]);
  const made = table(headings, rows.map((row) => tableColumns.map((each) => brief(each.value(row)))));
  tableColumns.forEach((each, place) => {
    const heading = made.tHead.rows[0].cells[place];
    if (each === column) heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    heading.onclick = () => {
      order = { column: each, sign: each === column ? -sign : 1 };
      showDesigns();
      document.querySelector("#designs th[aria-sort] button").focus();
    };
  });
  rows.forEach((row, place) => {
    const line = made.tBodies[0].rows[place];
    line.dataset.row = row;
    line.tabIndex = 0;
    line.classList.toggle("knee", row === scene.knee?.row);
    line.classList.toggle("picked", row === picked);
    line.onclick = () => pick(row);
    line.onkeydown = (event) => event.key === "Enter" && pick(row);
  });
  byId("designs").replaceChildren(made);
}

function explainDesigns() {
  const notes = ["Click a heading to sort, and a row to see its design."];
  if (designs.ids.length > MOST_TABLE_ROWS) notes.push(`The first ${MOST_TABLE_ROWS} rows in that order are listed.`);
  if (columns.length > MOST_TABLE_COLUMNS || designs.columns_left_out) {
    notes.push(`Some columns are left out here; ${feasible ? "front" : "least_violating"}.csv has them all.`);
  }
  setText("designs-note", notes.join(" "));
  if (!feasible) setText("designs-title", "Least violating designs, all infeasible");
}

function showWork() {
  const bar = ({ evaluations }) => {
    const made = element("div", "bar");
    made.style.width = `${(100 * evaluations) / report.work[0].evaluations}%`;
    return made;
  };
  const headings = [["Client"], ["Evaluations", "number"], ["", "text"], ["Time", "number"], ["Each", "number"]];
  const rows = report.work.map((each) => [
    each.name, whole(each.evaluations), bar(each), duration(each.seconds), duration(each.seconds / each.evaluations),
  ]);
  showTable("work", headings, rows, "No client has done any work yet.");
  if (report.remembered) setText("work-note", `${counted(report.remembered, "repeated design")} answered from memory.`);
}

function showFacts(id, facts) {
  const fact = ([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value));
  byId(id).replaceChildren(...Object.entries(facts).map(fact));
}

function showRun(status) {
  showHeading(status);
  if (status.state !== "finished") showNotice("This run was not finished when the report was written.");
  const when = status.updated ? `until ${new Date(status.updated * 1000).toLocaleString()}` : "";
  showTiles([
    evaluationsTile(status),
    ["Running time", duration(status.elapsed), when],
    frontTile(status),
    ["Clients", whole(report.work.length), ""],
    failuresTile(status),
  ]);
  showFailures(status.recent_failures);
  const kinds = Object.entries(report.failures_by_kind).map(([kind, count]) => `${whole(count)} ${kind}`);
  const listed = status.recent_failures.length;
  const rest = listed < status.failures ? ` The latest ${listed} are listed.` : "";
  if (listed) setText("failures-note", `By kind: ${kinds.join(", ")}.${rest}`);
  setText("command", report.command);
  setText("caveats", report.caveats.join(" "));
  showFacts("settings", report.settings);
  showFacts("versions", report.versions);
}

showRun(scene.status);
showWork();
if (designs.ids.length) {
  showDesigns();
  explainDesigns();
  showDesign();
} else {
  setText("design-note", "There is no design to show.");
  byId("designs").closest("section").hidden = true;
}
byId("to-knee").onclick = () => pick(scene.knee.row);
offerViews(objectives, () => drawFront(scene, picked));
drawFront(scene, picked)?.then(listenForPicks);
drawCurve(scene);
