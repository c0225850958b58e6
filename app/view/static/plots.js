// The plots of the front and of convergence.
//
// A picture is { objectives, layers }. A layer is { name, look, points } and is drawn over the earlier
// ones; it has a `run` if there are several. A point is { id, F, row, errors }; one that has a row
// can be picked.

// A look's colour is one of page.css's.
const LOOKS = {
  dominated: { colour: "dominated", size: 5, symbol: "circle" },
  infeasible: { colour: "infeasible", size: 5, symbol: "x-thin", edge: 1 },
  failed: { colour: "bad" },
  excluded: { colour: "excluded", size: 6, symbol: "circle" },
  front: { colour: "blue", size: 7, symbol: "circle" },
  outdone: { colour: "bad", size: 10, symbol: "x-thin", edge: 2 },
  "runner-up": { colour: "runner-up", size: 8, symbol: "triangle-up" },
  baseline: { colour: "good", size: 11, symbol: "square" },
  compared: { colour: "compared", size: 13, symbol: "circle-open", edge: 2 },
  chosen: { colour: "chosen", size: 14, symbol: "diamond" },
};
function markerOf(look) {
  const { size, symbol, opacity = 1, edge = 0 } = LOOKS[look];
  const color = colour(LOOKS[look].colour);
  return { color, size, symbol, opacity, line: { color, width: edge } };
}
const MOST_POINTS = 1800;
const LEAST_PANEL_WIDTH = 200;
const CONFIG = {
  displaylogo: false,
  // Listed in full, because plotly's own choice can include a button that uploads the plot.
  modeBarButtons: [["toImage", "resetViews"]],
};
const hasWebGL = () => Boolean(document.createElement("canvas").getContext("webgl"));

// Plotly reads tags and entities in its labels.
const plain = (text, longest = 40) =>
  shortened(text, longest).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const plainTitleOf = (column, longest = 40) =>
  titleOf({ name: plain(column.name, longest), unit: plain(column.unit ?? "", 24) });
// In 3-D it reads tags but no entities, so look-alikes stand in for the brackets.
const solidTitleOf = (column) => shortened(titleOf(column), 26).replaceAll("<", "‹").replaceAll(">", "›");

function axis(title, more = {}) {
  const look = {
    gridcolor: colour("line"),
    zeroline: false,
    automargin: true,
    exponentformat: "power",
    minexponent: 6,
    separatethousands: true,
  };
  return { title: { text: title, standoff: 8 }, ticklabelstandoff: 4, ...look, ...more };
}

// Zoom and rotation survive for as long as `revision` stays the same.
function draw(id, traces, layout, revision) {
  const plot = byId(id);
  if (!plot.layout) plot.replaceChildren();
  plot.classList.remove("empty");
  // Plotly's own record of the camera lags behind the mouse wheel.
  const camera = plot.layout?.uirevision === revision && plot._fullLayout?.scene?._scene?.getCamera?.();
  if (camera && layout.scene) layout.scene.camera = camera;
  const common = {
    uirevision: revision,
    margin: { l: 56, r: 12, t: 16, b: 44 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("ink") },
    paper_bgcolor: colour("paper"),
    plot_bgcolor: colour("paper"),
    modebar: { bgcolor: colour("paper"), color: colour("edge"), activecolor: colour("ink") },
    hovermode: "closest",
    hoverlabel: { bgcolor: colour("paper"), bordercolor: colour("muted"), font: { color: colour("ink") }, align: "left" },
    showlegend: false,
    ...(matchMedia("(pointer: coarse)").matches && { dragmode: false }), // a finger must be able to scroll
    width: plot.clientWidth || undefined,
    height: plot.clientHeight || undefined,
  };
  return Plotly.react(plot, traces, { ...common, ...layout }, CONFIG);
}

function drawNothing(id, why) {
  Plotly.purge(byId(id));
  byId(id).className = "plot empty";
  byId(id).replaceChildren(why);
}

function showLegend(id, layers) {
  const key = ({ name, look }) => element("span", "key", element("i", look), name);
  byId(id).replaceChildren(...layers.filter((layer) => layer.points.length).map(key));
}

// `places` are the objectives on the axes. Null stands for the evaluation's id.
function tracesOf({ objectives, layers }, places, most, more = {}) {
  const solid = places.length === 3;
  return layers.map(({ look, run, points: all }) => {
    const points = thinned(
      all.filter(({ F }) => F[0] !== null),
      most,
    );
    const along = (at) => points.map(({ id, F }) => (at === null ? id : shown(objectives[at], F[at])));
    const errors = (at) => ({
      array: points.map((point) => shown(objectives[at], point.errors?.[at] ?? 0)),
      color: colour("excluded"),
      thickness: 1,
      width: 0,
    });
    const hover = ({ id, F }) =>
      [
        `<b>Design ${id}${run ? ` of ${plain(run, 60)}` : ""}</b>`,
        ...objectives.map((each, at) => `${plain(each.name)}: ${plain(quantityOf(each, F[at]), 60)}`),
      ].join("<br>");
    const hasErrors = !solid && points.some((point) => point.errors);
    return {
      type: solid ? "scatter3d" : "scatter",
      mode: "markers",
      name: look,
      ...more,
      ...Object.fromEntries(places.map((at, n) => ["xyz"[n], along(at)])),
      ...Object.fromEntries(
        places.flatMap((at, n) => (hasErrors && at !== null ? [[`error_${"xy"[n]}`, errors(at)]] : [])),
      ),
      customdata: points.map(({ row }) => row ?? null),
      text: points.map(hover),
      hoverinfo: "text",
      marker: solid ? { color: markerOf(look).color, size: LOOKS[look].size * 0.55 } : markerOf(look),
    };
  });
}

// Of three objectives, the one that is not on a panel's axes gives the front its colour.
function shade(traces, { objectives, layers }, at, most, [left, right], top) {
  const place = layers.findIndex(({ look }) => look === "front");
  if (place < 0) return; // the fronts of several runs have their runs' colours
  const values = (points) => points.map(({ F }) => shown(objectives[at], F[at]));
  const everything = layers
    .filter(({ look }) => look === "front" || look === "excluded")
    .flatMap(({ points }) => points);
  const [cmin, cmax] = rangeOf(values(everything));
  Object.assign(traces[place].marker, {
    color: values(
      thinned(
        layers[place].points.filter(({ F }) => F[0] !== null),
        most,
      ),
    ),
    colorscale: ["low", "middle", "high"].map((name, step) => [step / 2, colour(name)]),
    cmin,
    cmax,
    colorbar: {
      orientation: "h",
      x: (left + right) / 2,
      len: right - left,
      y: top + 0.005,
      yanchor: "bottom",
      thickness: 7,
      outlinewidth: 0,
      nticks: 4,
      tickangle: 0,
      ypad: 2,
      tickfont: { size: 10 },
      exponentformat: "power",
      title: { text: `colour: ${plainTitleOf(objectives[at], 18)}`, side: "top", font: { size: 11 } },
    },
  });
}

const panelsAcross = (pairs) => Math.max(1, Math.min(3, pairs.length, Math.floor(byId("front").clientWidth / LEAST_PANEL_WIDTH)));

// A panel for each pair. Any one view in 3-D can show a front edge-on, but not all of these can.
function panelsView(picture, pairs) {
  const { objectives } = picture,
    across = panelsAcross(pairs),
    down = Math.ceil(pairs.length / across);
  const [gapX, gapY] = [across > 1 ? 98 / byId("front").clientWidth : 0, (objectives.length === 3 ? 0.4 : 0.3) / down];
  const cell = (place, count, gap) =>
    [0, 1].map((end) => (place * (1 + gap)) / count + end * ((1 + gap) / count - gap));
  const title = (at) =>
    at === null
      ? "evaluation"
      : `${plainTitleOf(objectives[at], pairs.length > 1 ? 20 : 40)}${pairs.length > 1 ? "<br>" : ", "}${directionOf(objectives[at])}`;
  const traces = [],
    layout = {},
    most = MOST_POINTS / pairs.length;
  pairs.forEach(([x, y], panel) => {
    const number = panel ? panel + 1 : "",
      domain = cell(panel % across, across, gapX).map((end) => Math.min(1, end));
    const own = tracesOf(picture, [x, y], most, { xaxis: `x${number}`, yaxis: `y${number}` });
    const upright = cell(down - 1 - Math.floor(panel / across), down, gapY).map((end) => Math.min(1, end));
    if (objectives.length === 3) shade(own, picture, 3 - x - y, most, domain, upright[1]);
    traces.push(...own);
    layout[`xaxis${number}`] = axis(title(x), { domain, anchor: `y${number}` });
    layout[`yaxis${number}`] = axis(title(y), { domain: upright, anchor: `x${number}` });
  });
  for (const each of pairs.length > 1 ? Object.values(layout) : [])
    Object.assign(each, { nticks: 6, tickfont: { size: 11 } }).title.font = { size: 11 };
  return [traces, layout];
}

function solidAxes(objectives) {
  const look = { gridcolor: colour("edge"), nticks: 6, spikecolor: colour("muted"), spikesides: false };
  return Object.fromEntries(objectives.map((each, n) => [`${"xyz"[n]}axis`, axis(solidTitleOf(each), look)]));
}

function solidView(picture) {
  const axes = solidAxes(picture.objectives);
  // A front lies across the line from its worst corner to its best, so it is seen along that.
  const [x, y, z] = picture.objectives.map((each, n) => [1.5, 1.25, 0.9][n] * (each.maximised ? -1 : 1));
  const camera = { eye: z > 0 ? { x, y, z } : { x: -x, y: -y, z: -z }, center: { x: 0, y: 0, z: -0.15 } };
  const layout = { scene: { ...axes, camera, aspectmode: "cube", dragmode: "turntable" }, margin: { l: 0, r: 0, t: 0, b: 0 } };
  return [tracesOf(picture, [0, 1, 2], MOST_POINTS), layout];
}

const pairsOf = (objectives) =>
  objectives.flatMap((_, x) => objectives.flatMap((_, y) => (x < y ? [[x, y]] : [])));

// A view is "pairs", "solid", "parallel", or the objectives on its axes, such as "0,2".
function offerViews(objectives, withParallel, onChange) {
  const views = [];
  if (objectives.length > 2)
    views.push([objectives.length > 4 ? `Each against ${objectives[0].name}` : "All pairs", "pairs"]);
  if (objectives.length === 3 && hasWebGL()) views.push(["3-D", "solid"]);
  if (objectives.length > 2 && withParallel)
    views[objectives.length > 3 ? "unshift" : "push"](["Parallel coordinates", "parallel"]);
  for (const [x, y] of pairsOf(objectives))
    views.push([`${objectives[y].name} against ${objectives[x].name}`, `${x},${y}`]);
  byId("view").replaceChildren(...views.map(([words, value]) => new Option(shortened(words, 60), value)));
  byId("view").hidden = views.length < 2;
  byId("view").onchange = onChange;
}

function whyNoFront({ status, least_violation }) {
  if (!status.evaluations && !status.unblamed) return "Nothing has been evaluated yet.";
  if (least_violation === null) return "No evaluation has succeeded.";
  return `No feasible design has been found. The least violation is ${brief(least_violation)}.`;
}

function drawFront(picture, run) {
  const view = byId("view").value,
    { objectives } = picture,
    plot = byId("front");
  showLegend("front-legend", picture.layers);
  if (view === "parallel") {
    drawNothing("front", "");
    plot.className = "plot";
    const layers = picture.layers.map((layer) => ({ ...layer, rows: layer.points.map(({ F }) => F) }));
    return drawParallel(
      plot,
      objectives.map((column, place) => axisOf(column, place, layers)),
      layers,
      plot.clientHeight,
    );
  }
  let pairs = view ? [view.split(",").map(Number)] : [[null, 0]];
  if (view === "pairs") pairs = pairsOf(objectives).filter(([x]) => x === 0 || objectives.length <= 4);
  const down = Math.ceil(pairs.length / panelsAcross(pairs));
  plot.style.height = down > 1 ? `${(objectives.length === 3 ? 320 : 230) * down}px` : "";
  return draw(
    "front",
    ...(view === "solid" ? solidView(picture) : panelsView(picture, pairs)),
    `${run} ${view}`,
  );
}

function drawCurve({ run, objectives, curve }) {
  const single = objectives.length === 1;
  setText("curve-title", single ? "Best value" : "Hypervolume, scaled to this run's own front");
  setText("curve-note", curve.explanation);
  if (!curve.values.length) return drawNothing("curve", "The curve starts with the first feasible design.");
  const trace = {
    x: curve.evaluations,
    y: curve.values.map((value) => (single ? shown(objectives[0], value) : value)),
    mode: curve.values.length > 1 ? "lines" : "markers",
    line: { color: colour("blue"), width: 2 },
    hovertemplate: "%{y:.5g} after %{x:,} evaluations<extra></extra>",
  };
  const yaxis = axis(single ? plainTitleOf(objectives[0]) : "hypervolume (own scale)");
  return draw(
    "curve",
    [trace],
    { xaxis: axis("evaluations", { rangemode: "tozero", exponentformat: "none" }), yaxis, hovermode: "x" },
    run,
  );
}
