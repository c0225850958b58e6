// The page that lays several runs of one problem over each other.

const overlay = JSON.parse(byId("data").textContent);
const { objectives, runs } = overlay;
const isSingle = objectives.length === 1;
const hasFronts = runs.some((run) => run.front_size);

runs.forEach((_, place) => {
  LOOKS[`run-${place}`] = { ...seriesLook(place), size: 7, opacity: 0.8 };
});

function showFronts() {
  if (!hasFronts) return drawNothing("front", "No run has a feasible design.");
  const layers = runs.map(({ label, front }, place) => ({
    name: label,
    run: label,
    look: `run-${place}`,
    points: isShown(place) ? front.ids.map((id, at) => ({ id, F: front.F[at] })) : [],
  }));
  drawFront({ objectives, layers }, "overlay");
}

function showCurves() {
  if (!hasFronts) return drawNothing("curve", "A curve starts with the first feasible design.");
  const curves = (valuesOf) =>
    runs.map((run, place) => ({ place, label: run.label, x: run.evaluations, y: valuesOf(run) }));
  if (isSingle) {
    const best = curves((run) => run.best_values.map((value) => shown(objectives[0], value)));
    return drawSeriesCurves("curve", best, axis(plainTitleOf(objectives[0])));
  }
  const volumes = curves((run) => run.hypervolumes),
    distances = curves((run) => run.distances);
  drawSeriesCurves("curve", volumes, axis("hypervolume"));
  drawSeriesCurves("distance", distances, axis("IGD+", { type: "log", tickformat: "~g" }));
}

function showEnds() {
  const last = (values) => (values.length ? brief(values.at(-1)) : "–");
  const stateOf = ({ error, ending, state }) => (error ? "failed" : (ending ?? `unfinished: ${state}`));
  const counts = [
    ["Evaluations", ({ status }) => whole(status.evaluations)],
    ["Failures", ({ status }) => whole(status.failures)],
    ["Running time", ({ status }) => duration(status.elapsed)],
  ];
  const measures = isSingle
    ? [[`Best ${objectives[0].name}`, ({ front }) => quantityOf(objectives[0], front.F[0]?.[0] ?? null)]]
    : [
        ["Front", (run) => whole(run.front_size)],
        ["Dominated by no run", (run) => whole(run.undominated)],
        ["Hypervolume", (run) => last(run.hypervolumes)],
        ["IGD+", (run) => last(run.distances)],
      ];
  const numbers = [...counts, ...measures];
  const columns = [["Run"], ["Algorithm"], ["Ending", "ending"], ...numbers.map(([heading]) => [heading, "number"])];
  const rows = runs.map((run, place) => [
    seriesKey(place, run.label),
    run.status.algorithm,
    stateOf(run.status),
    ...numbers.map(([, cellFor]) => cellFor(run)),
  ]);
  showTable("runs", columns, rows, "");
}

function showSettings() {
  const names = [...new Set(runs.flatMap(({ settings }) => Object.keys(settings)))];
  names.sort((first, second) => first.startsWith("option ") - second.startsWith("option "));
  const valuesOf = (name) => runs.map(({ settings }) => settings[name] ?? "–");
  const differs = (name) => new Set(valuesOf(name)).size > 1;
  const columns = [["Setting"], ...runs.map(({ label }, place) => [seriesKey(place, label)])];
  const rows = names.filter(differs).map((name) => [name, ...valuesOf(name)]);
  showTable("differences", columns, rows, "Nothing: they have the same settings.");
  const entry = (name) => element("div", "", element("dt", "", name), element("dd", "", valuesOf(name)[0]));
  byId("shared").replaceChildren(...names.filter((name) => !differs(name)).map(entry));
}

function showPlots() {
  showFronts();
  showCurves();
}

setText("problem", runs[0].status.problem);
setText("subtitle", counted(runs.length, "run"));
byId("findings").replaceChildren(...overlay.warnings.map((text) => element("li", "warning", text)));
setText("curve-title", isSingle ? "Best value" : "Hypervolume on one scale, higher is better");
setText("curve-note", overlay.curve_note);
setText("distance-note", overlay.distance_note);
if (runs.some(({ front, front_size }) => front.ids.length < front_size))
  setText("front-note", "Of a large front, a well-spread part is drawn.");
if (hasFronts && !isSingle) {
  byId("curve-section").className = "half";
  byId("distance-section").hidden = false;
}
const labels = runs.map(({ label }) => label);
showSeriesLegend("runs-legend", labels, showPlots);
if (hasFronts) offerViews(objectives, true, showFronts);
showEnds();
showSettings();
showPlots();
keepDrawn(showPlots);
