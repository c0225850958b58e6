// The report's controls. Each changes `selection`, and then everything is shown anew.

function layersNow() {
  const own = (rows) => rows.map((row) => ({ id: designs.ids[row], values: designs.rows[row], row }));
  const other = ({ ids, rows }) => rows.map((values, at) => ({ id: ids[at], values }));
  const behind = (look, lots) => [
    look,
    look,
    selection.behind.has(look) ? lots.flatMap(other).filter(({ values }) => passesFilters(values)) : [],
  ];
  const within = new Set(choice.rows),
    front = allRows.filter((row) => within.has(row) && allRows.length > 1);
  return [
    behind("dominated", [report.others.dominated]),
    behind("infeasible", [report.others.infeasible]),
    behind(
      "failed",
      report.failure_groups.map((group) => group.designs),
    ),
    ["excluded", "outside your filters", own(allRows.filter((row) => !within.has(row)))],
    ["front", report.feasible ? "front" : "least violating", own(front)],
    ["outdone", "dominated or infeasible by its means", own(front.filter(faultOf))],
    [
      "runner-up",
      "off the front, but best within your filters",
      own(choice.rows.filter((row) => !isOnFront(row))),
    ],
    ["baseline", "baseline", selection.behind.has("baseline") ? other(report.baseline) : []],
    ["compared", "compared", own(selection.compared)],
    ["chosen", report.feasible ? "chosen" : "shown", own(choice.row === undefined ? [] : [choice.row])],
  ].map(([look, name, points]) => ({ look, name, points, rows: points.map(({ values }) => values) }));
}

function showFront(layers) {
  const of = (values) => values && objectives.map(({ place }) => values[place]);
  const point = ({ id, values, row }) => ({
    id,
    row,
    F: of(values),
    errors: of(report.remeasured[row]?.errors),
  });
  const isNear = ({ F }) => !objectives.some((column, at) => isFar(F[at], column, OTHERS_REACH));
  const drawn = layers
    .filter(({ look }) => look !== "failed")
    .map((layer) => {
      const all = layer.points.map(point),
        points = report.feasible && isBehind(layer) ? all.filter(isNear) : all;
      return {
        ...layer,
        points,
        name:
          layer.name +
          (points.length < all.length ? ` (${whole(all.length - points.length)} more lie further out)` : ""),
      };
    });
  if (!drawn.some(({ points }) => points.some(({ F }) => F[0] !== null)))
    return drawNothing("front", whyNoFront(scene));
  return drawFront({ objectives, layers: drawn }, scene.run);
}

function showEverything() {
  choose();
  const layers = layersNow();
  showDesign();
  showDesignStudies();
  showWhatIf();
  showFocusCommand();
  showComparison();
  showDesigns();
  showFilters();
  showParallel(layers);
  showTrends(layers.filter(({ look }) => look !== "failed"));
  return showFront(layers);
}

function pick(row) {
  if (typeof row !== "number" || row === choice.row) return;
  selection.picked = row;
  // Plotly cannot redraw a plot from inside its own event handler.
  setTimeout(showEverything);
}

function compare(row) {
  const others = selection.compared.filter((each) => each !== row);
  selection.compared = selection.compared.includes(row) ? others : [...others, row].slice(-MOST_COMPARED);
  showEverything();
}

function listenForPicks(plot) {
  plot.on("plotly_click", ({ points }) => pick(points[0].customdata));
  // In 3-D plotly misses most clicks, so a press that does not turn the plot picks what was hovered.
  let hovered, pressed;
  plot.on("plotly_hover", ({ points: [point] }) => (hovered = "z" in point ? point.customdata : undefined));
  plot.on("plotly_unhover", () => (hovered = undefined));
  plot.addEventListener("pointerdown", ({ x, y }) => (pressed = { x, y, row: hovered }), true);
  plot.addEventListener(
    "pointerup",
    ({ x, y }) => {
      if (pressed && Math.hypot(x - pressed.x, y - pressed.y) < 5) pick(pressed.row);
    },
    true,
  );
}

function offerPreferences() {
  const best = objectives.map(
    (each, at) => new Option(`the ${each.maximised ? "highest" : "lowest"} ${shortened(each.name, 40)}`, at),
  );
  const sliders = objectives.map(() =>
    Object.assign(element("input"), { type: "range", min: 0, max: 10, value: 5 }),
  );
  const read = () => {
    const { value } = byId("prefer");
    const weights =
      value === "weights"
        ? sliders.map((slider) => Number(slider.value))
        : objectives.map((_, at) => Number(String(at) === value));
    Object.assign(selection, { weights: weights.some(Boolean) ? weights : null, picked: null });
    byId("weights").hidden = value !== "weights";
    showEverything();
  };
  byId("prefer").append(new Option("a compromise", ""), ...best, new Option("by weights", "weights"));
  byId("weights").append(
    ...sliders.map((slider, at) => element("label", "", shortened(objectives[at].name, 24), slider)),
  );
  byId("prefer").onchange = byId("weights").oninput = read;
  byId("prefer").closest("label").hidden = !report.feasible || allRows.length < 2;
}

function offerControls() {
  for (const column of readable) inputsOf.set(column, filterInputs(column));
  byId("inputs").append(
    ...[...inputsOf.values()].map((inputs) => element("div", "", ...inputs.toReversed())),
  );
  const counts = {
    dominated: report.others.dominated.ids.length,
    infeasible: report.others.infeasible.ids.length,
    failed: scene.status.failures,
  };
  const tickBox = (look, words) => {
    const box = Object.assign(element("input"), {
      type: "checkbox",
      id: `show-${look}`,
      checked: selection.behind.has(look),
    });
    box.onchange = () => (selection.behind[box.checked ? "add" : "delete"](look), showEverything());
    return element("label", "", box, words);
  };
  const boxes = Object.keys(counts)
    .filter((look) => counts[look])
    .map((look) => tickBox(look, report.is_sampled ? `some ${look}` : look));
  if (report.baseline.ids.length)
    boxes.push(tickBox("baseline", baselineIsFar ? "baseline (far from the front)" : "baseline"));
  if (boxes.length) byId("behind").append("Also show", ...boxes);
  byId("along").append(...objectives.map((each, at) => new Option(`along ${shortened(each.name, 40)}`, at)));
  Object.assign(byId("along"), { hidden: objectives.length < 2, onchange: showEverything });
  byId("unpick").onclick = () => ((selection.picked = null), showEverything());
  byId("compare").onclick = () => compare(choice.row);
  byId("download").onclick = downloadSelection;
  offerPreferences();
  offerViews(objectives, false, showEverything);
  listenToParallel(byId("parallel"));
}

function showFacts(id, facts) {
  const fact = ([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value));
  byId(id).replaceChildren(...Object.entries(facts).map(fact));
}

function showMachinery(status) {
  const when = status.updated ? `until ${new Date(status.updated * 1000).toLocaleString()}` : "";
  showTiles([
    evaluationsTile(status),
    ["Running time", duration(status.elapsed), when],
    frontTile(scene),
    ["Clients", whole(report.work.length), ""],
    failuresTile(status),
  ]);
  const headings = [
    ["Client"],
    ["Evaluations", "number"],
    ["", "text"],
    ["Time", "number"],
    ["Each", "number"],
  ];
  const rows = report.work.map((each) => [
    each.name,
    whole(each.evaluations),
    bar(each.evaluations / report.work[0].evaluations),
    duration(each.seconds),
    duration(each.seconds / each.evaluations),
  ]);
  showTable("work", headings, rows, "No client has done any work yet.");
  if (report.remembered)
    setText("work-note", `${counted(report.remembered, "repeated design")} answered from memory.`);
  setText("command", commands.repeat);
  setText("caveats", report.caveats.join(" "));
  showFacts("settings", report.settings);
  showFacts("versions", report.versions);
}

function drawAgain() {
  showEverything();
  drawCurve(scene);
}

showHeading(scene.status);
showNotice(failureAlert(scene.status));
setText(
  "subtitle",
  [
    counted(scene.status.evaluations, "evaluation") +
      (report.reused ? `, and ${whole(report.reused)} reused` : ""),
    scene.status.ending,
  ]
    .filter(Boolean)
    .join(" · "),
);
if (!report.feasible || objectives.length === 1) setText("front-title", "Designs evaluated");
byId("curve").closest("section").hidden = !report.feasible;
document.body.classList.toggle("many", objectives.length > 2);
document.body.classList.toggle("remeasured", isRemeasured);
for (const id of ["designs", "parallel"]) byId(id).closest("section").hidden = !allRows.length;
for (const show of [
  showFindings,
  showBounds,
  showConstraints,
  showCases,
  showSensitivities,
  showFailureGroups,
  showTrust,
  offerControls,
])
  show();
showMachinery(scene.status);
showEverything()?.then(listenForPicks);
drawCurve(scene);
keepDrawn(drawAgain);
