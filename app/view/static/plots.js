// The plots of the front and of convergence. A point's customdata is its row in the front.

const BLUE = "#2563a8", ORANGE = "#e07b00", GREY = "#7b8794", INK = "#1f2933", GRID = "#e9ecf0";
const SHADES = ["#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39"];
const MOST_LINES = 600;
const CONFIG = {
  responsive: true,
  displaylogo: false,
  // Listed in full, because plotly's own choice can include a button that uploads the plot.
  modeBarButtons: [["toImage", "resetViews"]],
};
const hasWebGL = () => Boolean(document.createElement("canvas").getContext("webgl"));

function shortened(text, longest) {
  const letters = [...text];
  return letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : text;
}

// Plotly reads tags and entities in its labels.
const plain = (text, longest = 40) =>
  shortened(text, longest).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const titleOf = (objective) => `${plain(objective.name)} (${sense(objective)})`;
// In 3-D it reads tags but no entities, so look-alikes stand in for the brackets.
const solidTitleOf = (objective) =>
  `${shortened(objective.name, 22).replaceAll("<", "‹").replaceAll(">", "›")} (${sense(objective)})`;

function axis(title, more = {}) {
  const look = { gridcolor: GRID, zeroline: false, automargin: true, exponentformat: "e" };
  return { title: { text: title, standoff: 10 }, ticklabelstandoff: 4, ...look, ...more };
}

// Zoom and rotation survive for as long as `revision` stays the same.
function draw(id, traces, layout, revision) {
  const plot = byId(id);
  if (plot.classList.contains("empty")) plot.replaceChildren();
  plot.classList.remove("empty");
  // Plotly's own record of the camera lags behind the mouse wheel.
  const camera = plot.layout?.uirevision === revision && plot._fullLayout?.scene?._scene?.getCamera?.();
  if (camera && layout.scene) layout.scene.camera = camera;
  const common = {
    uirevision: revision,
    margin: { l: 56, r: 16, t: 24, b: 44 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK },
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", bordercolor: GREY, font: { color: INK }, align: "left" },
    showlegend: false,
  };
  return Plotly.react(plot, traces, { ...common, ...layout }, CONFIG);
}

function drawNothing(id, why) {
  Plotly.purge(byId(id));
  byId(id).className = "plot empty";
  byId(id).replaceChildren(why);
}

function hoverText({ status, front }, row) {
  const lines = status.objectives.map((each, at) => `${plain(each.name)}: ${brief(front.F[row][at])}`);
  return [`<b>Design ${front.ids[row]}</b>`, ...lines].join("<br>");
}

// The rows to emphasise, each with its marker.
function marks(scene, picked) {
  const knee = [scene.knee.row, { color: ORANGE, symbol: "diamond", size: 13 }];
  const ring = [picked, { color: INK, symbol: "circle-open", size: 17, line: { width: 2 } }];
  return picked === undefined || picked === scene.knee.row ? [knee] : [knee, ring];
}

function scatterView(scene, picked, columns) {
  const solid = columns.length === 3;
  const trace = (rows, marker) => ({
    type: solid ? "scatter3d" : "scatter",
    mode: "markers",
    ...Object.fromEntries(columns.map((at, n) => ["xyz"[n], rows.map((row) => scene.front.F[row][at])])),
    customdata: rows,
    text: rows.map((row) => hoverText(scene, row)),
    hoverinfo: "text",
    marker: { ...marker, size: marker.size * (solid ? 0.6 : 1) },
  });
  const colour = solid ? { color: scene.front.F.map((f) => f[2]), colorscale: "Viridis" } : { color: BLUE };
  const traces = [
    trace([...scene.front.ids.keys()], { ...colour, size: 7 }),
    ...marks(scene, picked).map(([row, marker]) => trace([row], marker)),
  ];
  const axes = Object.fromEntries(
    columns.map((at, n) => [`${"xyz"[n]}axis`, axis((solid ? solidTitleOf : titleOf)(scene.status.objectives[at]))]),
  );
  if (!solid) return [traces, axes];
  for (const each of Object.values(axes)) Object.assign(each, { gridcolor: "#cbd2d9", nticks: 6, spikecolor: GREY, spikesides: false });
  const camera = { eye: { x: 1.55, y: 1.25, z: 0.75 }, center: { x: 0, y: 0, z: -0.18 } };
  return [traces, { scene: { ...axes, camera, aspectmode: "cube" }, margin: { l: 0, r: 0, t: 0, b: 0 } }];
}

// Built from plain lines, because those of plotly's parcoords cannot be clicked and need WebGL.
function parallelView(scene, picked) {
  const { objectives } = scene.status;
  const ends = objectives.map(({ best, worst }) => [Math.min(best, worst), Math.max(best, worst)]);
  const height = (row, at) => {
    const [low, high] = ends[at];
    return high > low ? (scene.front.F[row][at] - low) / (high - low) : 0.5;
  };
  const trace = (rows, color, width, marker, opacity) => {
    const along = (value) => rows.flatMap((row) => [...objectives.map((_, at) => value(row, at)), null]);
    return {
      mode: "lines+markers", x: along((_, at) => at), y: along(height), customdata: along((row) => row),
      text: along((row) => hoverText(scene, row)), hoverinfo: "text",
      line: { color, width }, marker: { color, ...marker }, opacity,
    };
  };
  const step = Math.ceil(scene.front.ids.length / MOST_LINES);
  const rows = [...scene.front.ids.keys()].filter((row) => row % step === 0);
  const shadeOf = (row) => Math.min(SHADES.length - 1, Math.floor(height(row, 0) * SHADES.length));
  const traces = [
    ...SHADES.map((shade, n) => trace(rows.filter((row) => shadeOf(row) === n), shade, 1, { size: 4 }, 0.5)),
    ...marks(scene, picked).map(([row, marker]) => trace([row], marker.color, 3, { ...marker, size: 10 }, 1)),
  ];
  // An end that is zero but for rounding reads better as 0.
  const endText = (at, end) => (Math.abs(ends[at][end]) < 1e-9 * (ends[at][1] - ends[at][0]) ? "0" : brief(ends[at][end], 4));
  const label = (at, end) => ({ x: at, y: end, yshift: end ? 15 : -15, text: endText(at, end), showarrow: false });
  const longest = Math.round(70 / objectives.length);
  const layout = {
    margin: { l: 8, r: 8, t: 24, b: 44 },
    xaxis: axis("", {
      tickvals: [...objectives.keys()],
      ticktext: objectives.map((each) => `${plain(each.name, longest)}<br>(${sense(each)})`),
      tickangle: 0, range: [-0.4, objectives.length - 0.6], showgrid: false,
    }),
    yaxis: { visible: false, range: [-0.08, 1.08] },
    shapes: ends.map((_, x) => ({ type: "line", x0: x, x1: x, y0: 0, y1: 1, layer: "below", line: { color: GREY, width: 1 } })),
    annotations: ends.flatMap((_, at) => [label(at, 0), label(at, 1)]),
  };
  return [traces, layout];
}

function singleView(scene) {
  const trace = ({ ids, F }, marker) => ({ mode: "markers", x: ids, y: F.flat(), marker });
  const traces = [
    { ...trace(scene.population, { color: GREY, size: 6 }), hoverinfo: "x+y" },
    { ...trace(scene.front, marks(scene)[0][1]), customdata: [0], text: [hoverText(scene, 0)], hoverinfo: "text" },
  ];
  return [traces, { xaxis: axis("evaluation"), yaxis: axis(titleOf(scene.status.objectives[0])) }];
}

// A view is "parallel", or the objectives on its axes, such as "0,2".
function offerViews(objectives, onChange) {
  const views = [];
  if (objectives.length === 3 && hasWebGL()) views.push(["3-D", "0,1,2"]);
  if (objectives.length > 2) views.push(["Parallel coordinates", "parallel"]);
  objectives.forEach((first, x) => objectives.forEach((second, y) => {
    if (x < y) views.push([`${second.name} against ${first.name}`, `${x},${y}`]);
  }));
  byId("view").replaceChildren(...views.map(([words, value]) => new Option(words, value)));
  byId("view").hidden = views.length < 2;
  byId("view").onchange = onChange;
}

function whyNoFront({ status, least_violation }) {
  if (!status.evaluations) return "Nothing has been evaluated yet.";
  if (least_violation === null) return "No evaluation has succeeded.";
  return `No feasible design has been found. The least violation is ${brief(least_violation, 4)}.`;
}

function drawFront(scene, picked) {
  if (!scene.knee) return drawNothing("front", whyNoFront(scene));
  const view = byId("view").value;
  let note = "The orange diamond is the suggested compromise.", made;
  if (scene.status.objectives.length === 1) {
    note = "The orange diamond is the best design, and the grey points are the population.";
    made = singleView(scene);
  } else if (view === "parallel") {
    note = "Each line is a design, shaded by its first objective. The orange one is the suggested compromise.";
    if (scene.front.ids.length > MOST_LINES) note += ` At most ${MOST_LINES} are drawn.`;
    made = parallelView(scene, picked);
  } else {
    made = scatterView(scene, picked, view.split(",").map(Number));
  }
  setText("front-note", note);
  return draw("front", ...made, `${scene.run} ${view}`);
}

function drawCurve({ run, status, curve }) {
  const single = status.objectives.length === 1;
  setText("curve-title", single ? "Best value" : "Hypervolume");
  setText("curve-note", curve.explanation);
  if (!curve.values.length) return drawNothing("curve", "The curve starts with the first feasible design.");
  const trace = {
    x: curve.evaluations, y: curve.values, mode: curve.values.length > 1 ? "lines" : "markers",
    line: { color: BLUE, width: 2 }, hovertemplate: "%{y:.5g} after %{x:,} evaluations<extra></extra>",
  };
  const yaxis = axis(single ? titleOf(status.objectives[0]) : "normalised hypervolume");
  const xaxis = axis("evaluations", { rangemode: "tozero", exponentformat: "SI" });
  return draw("curve", [trace], { xaxis, yaxis, hovermode: "x" }, run);
}
