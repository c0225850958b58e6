// The report's controls. Each calls `change`, which edits the selection and shows everything anew.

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

function showPreferences() {
  const { prefer, weights } = selection;
  showValue("prefer", prefer === BY_WEIGHTS ? prefer : prefer ? objectives.indexOf(prefer) : "");
  byId("weights").hidden = prefer !== BY_WEIGHTS;
  byId("weights").querySelectorAll("input").forEach((slider, at) => (slider.value = weights[at]));
  const areAllZero = prefer === BY_WEIGHTS && !weightsInForce();
  setText("weights-note", areAllZero ? "Every weight is 0, so you get the compromise. Raise at least one." : "");
}

function showViews() {
  for (const box of byId("behind").querySelectorAll("input")) box.checked = selection.behind.has(box.value);
  showValue("view", selection.view || (byId("view").options[0]?.value ?? ""));
  showValue("along", objectives.indexOf(selection.along));
}

// They have parts that the reader may have unfolded, so they are drawn only when the folder changes.
let folderShown;
function showWhatNamesTheFolder() {
  if (folderShown === runFolder()) return;
  folderShown = runFolder();
  showFindings();
  showBounds();
  showFailureGroups();
  showTrust();
}

// The keyboard stays on the same control, or else in its section.
function keepingFocus(draw) {
  const focused = document.activeElement,
    section = focused.closest("section");
  const drawn = draw();
  if (section && (!focused.offsetParent || focused.disabled)) {
    const same = [...section.querySelectorAll("[data-key]")].find(({ dataset }) => dataset.key === focused.dataset.key);
    (same ?? section).focus({ preventScroll: true });
  }
  return drawn;
}

function showEverything() {
  choose();
  const layers = layersNow();
  return keepingFocus(() => {
    showPreferences();
    showViews();
    showDesign();
    showCurves();
    showPictures();
    showNote();
    showDesignStudies();
    showWhatIf();
    showFocusCommand();
    showComparison();
    showDesigns();
    showExportCommands();
    showFilters();
    showWhatNamesTheFolder();
    showParallel(layers);
    showTrends(layers.filter(({ look }) => look !== "failed"));
    return showFront(layers);
  });
}

// Edits the selection. The sliders belong to one design, and go back when another is shown.
function apply(edit) {
  const before = choice.row;
  edit();
  choose();
  if (choice.row !== before) selection.moved.clear();
}

// `control` is given by one that makes many small changes, such as a field.
function change(edit, control = null) {
  apply(edit);
  keepInAddress(control);
  showNotice(failureAlert(scene.status));
  showEverything();
}

function showAddress() {
  forgetTyping();
  showNotice(sentences(...followAddress(), failureAlert(scene.status)));
  return showEverything();
}

function pick(row) {
  if (typeof row === "number" && row !== choice.row) change(() => (selection.picked = row));
}

function compare(row) {
  const others = selection.compared.filter((each) => each !== row);
  change(() => (selection.compared = selection.compared.includes(row) ? others : [...others, row]));
}

function listenForPicks(plot) {
  // Plotly cannot redraw a plot from inside its own event handler.
  const pickSoon = (row) => setTimeout(() => pick(row));
  plot.on("plotly_click", ({ points }) => pickSoon(points[0].customdata));
  // In 3-D plotly misses most clicks, so a press that does not turn the plot picks what was hovered.
  let hovered, pressed;
  plot.on("plotly_hover", ({ points: [point] }) => (hovered = "z" in point ? point.customdata : undefined));
  plot.on("plotly_unhover", () => (hovered = undefined));
  plot.addEventListener("pointerdown", ({ x, y }) => (pressed = { x, y, row: hovered }), true);
  plot.addEventListener(
    "pointerup",
    ({ x, y }) => {
      if (pressed && Math.hypot(x - pressed.x, y - pressed.y) < 5) pickSoon(pressed.row);
    },
    true,
  );
}

function offerPreferences() {
  const best = objectives.map(
    (each, at) => new Option(`the ${each.maximised ? "highest" : "lowest"} ${shortened(each.name, 40)}`, at),
  );
  byId("prefer").replaceChildren(new Option("a compromise", ""), ...best, new Option("by weights", BY_WEIGHTS));
  byId("prefer").onchange = ({ target: { value } }) =>
    change(() => {
      selection.prefer = value === BY_WEIGHTS ? value : (objectives[value] ?? null);
      selection.picked = null;
    });
  const weight = ({ name }, at) => {
    const slider = Object.assign(element("input"), { type: "range", min: 0, max: MOST_WEIGHT });
    const edit = () => {
      selection.weights[at] = Number(slider.value);
      selection.picked = null;
    };
    slider.oninput = () => change(edit, slider);
    return element("label", "", shortened(name, 24), slider);
  };
  byId("weights").replaceChildren(...objectives.map(weight));
  byId("prefer").closest("label").hidden = !report.feasible || allRows.length < 2;
}

function offerOtherDesigns() {
  const counts = {
    dominated: report.others.dominated.ids.length,
    infeasible: report.others.infeasible.ids.length,
    failed: scene.status.failures,
  };
  const tickBox = (look, words) => {
    const box = Object.assign(element("input"), { type: "checkbox", id: `show-${look}`, value: look });
    box.onchange = () => change(() => selection.behind[box.checked ? "add" : "delete"](look));
    return element("label", "", box, words);
  };
  const boxes = Object.keys(counts)
    .filter((look) => counts[look])
    .map((look) => tickBox(look, report.is_sampled ? `some ${look}` : look));
  if (report.baseline.ids.length)
    boxes.push(tickBox("baseline", baselineIsFar ? "baseline (far from the front)" : "baseline"));
  byId("behind").replaceChildren(...(boxes.length ? ["Also show", ...boxes] : []));
}

function offerSaving() {
  byId("note").oninput = ({ target }) => {
    const text = target.value;
    change(() => (selection.note = text ? { row: choice.row, text } : null), target);
  };
  byId("folder").oninput = ({ target }) => change(() => (selection.folder = folderTyped(target.value) || null), target);
  byId("folder").onblur = showNote;
  byId("download").onclick = downloadSelection;
  byId("save").onclick = saveReport;
}

// Each replaces what is there, since a saved copy of the page has its controls already.
function offerControls() {
  for (const column of readable) inputsOf.set(column, filterInputs(column));
  byId("inputs").replaceChildren(...[...inputsOf.values()].map((inputs) => element("div", "", ...inputs.toReversed())));
  byId("along").replaceChildren(...objectives.map((each, at) => new Option(`along ${shortened(each.name, 40)}`, at)));
  byId("along").hidden = objectives.length < 2;
  byId("along").onchange = ({ target }) => change(() => (selection.along = objectives[target.value]));
  byId("unpick").onclick = () => change(() => (selection.picked = null));
  byId("compare").onclick = () => compare(choice.row);
  offerOtherDesigns();
  offerPreferences();
  offerCurves();
  offerSliders();
  offerSaving();
  offerViews(objectives, false, ({ target }) => change(() => (selection.view = target.value)));
  listenToParallel(byId("parallel"));
  for (const section of document.querySelectorAll("section")) section.tabIndex = -1;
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
showConstraints();
showCases();
showSensitivities();
offerControls();
showMachinery(scene.status);
showAddress()?.then(listenForPicks);
drawCurve(scene);
keepDrawn(drawAgain);
addEventListener("hashchange", showAddress);
