// The page of a comparison. Its data are made in experiments/comparison/page.py.

const data = JSON.parse(byId("data").textContent);
const shownPlaces = () => data.algorithms.map((_, place) => place).filter(isShown);
const hoverOf = (place) => `<b>${plain(data.algorithms[place], 60)}</b>`;
// A label such as mode(F=0.5,CR=0.9) may break after its bracket and its commas.
const partsOf = (label) => label.split(/(?<=[(,/ ])/);
const breakable = (label) => element("span", "", ...partsOf(label).flatMap((part) => [part, element("wbr")]));
const columnOf = (points, at) => points.map((point) => point[at]);

function medianCell({ median, spread, mark, is_best: isBest, note }) {
  const value = element(isBest ? "b" : "span", "", median);
  const rest = element("span", "", `(${spread}) ${mark}`);
  return element("span", "median", value, " ", rest, " ", element("span", "muted", note));
}

const ALGORITHMS_ON_PAPER = 6;

// Paper does not scroll, so there the algorithms go on in a further table.
function mediansTables({ title, cells, lastRows }) {
  const headings = data.algorithms.map((label, place) => [seriesKey(place, breakable(label))]);
  const rows = [...cells.map((row, at) => [data.problems[at].label, row.map(medianCell)]), ...Object.entries(lastRows)];
  const across = isPrinting() ? ALGORITHMS_ON_PAPER : headings.length;
  return Array.from({ length: Math.ceil(headings.length / across) }, (_, number) => {
    const part = (items) => items.slice(number * across, (number + 1) * across);
    const lines = rows.map(([label, row]) => [breakable(label), ...part(row)]);
    return scrolling(title, table([["Problem"], ...part(headings)], lines), "sideways");
  });
}

function showMedians() {
  const parts = data.indicators.map((each) =>
    element("section", "", element("h2", "", each.title), ...mediansTables(each), element("p", "muted", each.caption)),
  );
  parts.at(-1).append(element("p", "muted", data.notes.join(" ")));
  byId("medians").replaceChildren(...parts);
}

// A logarithmic axis cannot show 0.
const scaleFor = (values) => (values.includes(0) ? {} : { type: "log", tickformat: "~g" });

function namedAxis(ticktext) {
  const tickvals = ticktext.map((_, at) => at);
  return axis("", { type: "linear", tickvals, ticktext, range: [-0.5, ticktext.length - 0.5] });
}

function drawBands({ curves }) {
  const labelled = curves.map((curve, place) => ({ ...curve, place, label: data.algorithms[place] }));
  if (labelled.every(({ y }) => y.every((value) => value === null))) {
    return drawNothing("curve", "Most runs have no front.");
  }
  // A band has no upper edge where a quarter of the runs have no front.
  for (const curve of labelled) curve.low = curve.low.map((low, at) => (curve.high[at] === null ? null : low));
  const scale = scaleFor(curves.flatMap(({ low }) => low));
  return drawSeriesCurves("curve", labelled, axis("IGD+, lower is better", scale));
}

const LETTERS_IN_A_TICK = 20;

// Labels often differ only at their ends, so a long one is wrapped and not cut.
function tickLines(label) {
  const lines = [""];
  for (const part of partsOf(label)) {
    if (lines.at(-1) && lines.at(-1).length + part.length > LETTERS_IN_A_TICK) lines.push("");
    lines[lines.length - 1] += part;
  }
  return lines.map((line) => plain(line, 2 * LETTERS_IN_A_TICK));
}

// The boxes lie on their sides, so that any number of labels can be read.
function drawBoxes(problem, number) {
  const { title, direction } = data.indicators[number],
    values = problem.values[number];
  const runs = (place) => ({
    mode: "markers",
    x: values[place],
    y: data.seeds.map((_, index, all) => place + 0.3 * ((index + 0.5) / all.length - 0.5)),
    text: data.seeds.map((seed) => `seed ${seed}`),
    hovertemplate: "%{text}<br>%{x}<extra></extra>",
    marker: { color: seriesLook(place).color, size: 4 },
  });
  // Plotly's own quartiles would differ from the tables', and leave out the runs without a front.
  const box = (place) => {
    const [lower, median, upper] = problem.quartiles[number][place];
    const finite = values[place].filter((value) => value !== null);
    return {
      type: "box",
      orientation: "h",
      y: [place],
      q1: [lower],
      median: [median],
      q3: [upper],
      lowerfence: [Math.min(...finite)],
      upperfence: [Math.max(...finite)],
      name: plain(data.algorithms[place], 60),
      marker: { color: seriesLook(place).color },
    };
  };
  const boxed = shownPlaces().filter((place) => !problem.quartiles[number][place].includes(null));
  const tick = (place) => {
    const lacking = values[place].filter((value) => value === null).length;
    return [...tickLines(data.algorithms[place]), ...(lacking ? [`${lacking} without a front`] : [])];
  };
  const ticks = data.algorithms.map((_, place) => tick(place));
  const xaxis = axis(`${title}<br>${direction}`, { nticks: 5, ...(number ? {} : scaleFor(values.flat())) });
  const yaxis = namedAxis(ticks.map((lines) => lines.join("<br>")));
  yaxis.range.reverse();
  const rowHeight = 8 + 16 * Math.max(2, ...ticks.map((lines) => lines.length));
  byId(`boxes-${number}`).style.height = `${90 + rowHeight * ticks.length}px`;
  return draw(`boxes-${number}`, [...shownPlaces().map(runs), ...boxed.map(box)], { xaxis, yaxis }, problem.label);
}

function showTests(problem, number) {
  const columns = [["Algorithm"], ["is"], ["against"], ["p", "number"], ["corrected", "number"]];
  const rows = problem.tests[number].map((test) => [
    breakable(test.algorithm),
    test.verdict,
    breakable(test.against),
    brief(test.p, 2),
    brief(test.corrected_p, 2),
  ]);
  showTable(`tests-${number}`, columns, rows, "");
}

function drawSteps({ label, objectives, surfaces, reference }) {
  const steps = (place) =>
    surfaces[place].map((points, level) => ({
      x: columnOf(points, 0),
      y: columnOf(points, 1),
      mode: points.length > 1 ? "lines" : "markers",
      line: { shape: "hv", color: seriesLook(place).color, width: level ? 1 : 2.5, dash: level ? "dot" : "solid" },
      hovertemplate: `${hoverOf(place)}<br>${["half of the runs", "some run", "every run"][level]}<extra></extra>`,
    }));
  const marker = { color: colour("dominated"), size: 3 };
  const known = { x: columnOf(reference, 0), y: columnOf(reference, 1), mode: "markers", marker, hoverinfo: "skip" };
  const [xaxis, yaxis] = objectives.map((each) => axis(`${plainTitleOf(each)}, ${directionOf(each)}`));
  return draw("surfaces", [known, ...shownPlaces().flatMap(steps)], { xaxis, yaxis }, label);
}

function drawCorners({ label, objectives, surfaces, reference }) {
  const cloud = (points, color) => ({
    type: "scatter3d",
    mode: "markers",
    ...Object.fromEntries([..."xyz"].map((name, at) => [name, columnOf(points, at)])),
    marker: { color, size: 2 },
    hoverinfo: "x+y+z",
  });
  const clouds = shownPlaces().map((place) => cloud(surfaces[place][0], seriesLook(place).color));
  const away = byId("surfaces").clientWidth < byId("surfaces").clientHeight ? 2.1 : 1.6; // or a phone would cut the axes
  const scene = { ...solidAxes(objectives), aspectmode: "cube", camera: { eye: { x: away, y: away, z: 1 } } };
  const layout = { scene, margin: { l: 0, r: 0, t: 0, b: 0 } };
  return draw("surfaces", [cloud(reference, colour("dominated")), ...clouds], layout, label);
}

function drawLines({ label, objectives, medianFronts, reference }) {
  const everything = [...reference, ...medianFronts.flat()];
  const ranges = objectives.map((_, at) => rangeOf(columnOf(everything, at)));
  const share = (value, at) => (value - ranges[at][0]) / (ranges[at][1] - ranges[at][0] || 1);
  const places = objectives.map((_, at) => at);
  const lines = (place) => ({
    x: medianFronts[place].flatMap(() => [...places, null]),
    y: medianFronts[place].flatMap((point) => [...point.map(share), null]),
    mode: "lines",
    line: { color: `${seriesLook(place).color}70`, width: 1 },
    hovertemplate: `${hoverOf(place)}<extra></extra>`,
  });
  const ticktext = objectives.map(
    (each, at) => `${plain(each.name, 14)}<br>${ranges[at].map((end) => brief(end, 3)).join(" to ")}`,
  );
  const layout = { xaxis: namedAxis(ticktext), yaxis: axis("share of the range") };
  return draw("surfaces", shownPlaces().map(lines), layout, label);
}

function drawSurfaces(problem) {
  const count = problem.objectives.length;
  const describe = (title, note) => {
    setText("surfaces-title", title);
    setText("surfaces-note", note);
  };
  if (count === 1) {
    describe("Attainment surfaces", "");
    return drawNothing("surfaces", "This problem has one objective.");
  }
  if (count === 2) {
    describe(
      "Attainment surfaces",
      "Half of the runs reach the solid line. Some run reaches the better dotted line, and every run the " +
        "worse one. The reference is grey.",
    );
    return drawSteps(problem);
  }
  if (count === 3 && hasWebGL()) {
    describe("Attainment surfaces", "Corners of the surface that half of the runs reach. The reference is grey.");
    return drawCorners(problem);
  }
  describe("Fronts of the median runs", "A line for each design of the run that has the median IGD+.");
  return drawLines(problem);
}

function showProblem() {
  const problem = data.problems[byId("chosen").selectedIndex];
  setText("chosen-name", `: ${problem.label}`);
  setText("reference", `The reference is ${problem.referenceText}.`);
  drawBands(problem);
  drawSurfaces(problem);
  data.indicators.forEach((_, number) => {
    drawBoxes(problem, number);
    showTests(problem, number);
  });
}

setText("problem", "Comparison");
setText(
  "subtitle",
  [
    counted(data.algorithms.length, "algorithm"),
    counted(data.problems.length, "problem"),
    counted(data.seeds.length, "seed"),
    `${counted(data.evaluations, "evaluation")} in a run`,
  ].join(" · "),
);
byId("warnings").replaceChildren(...data.warnings.map((text) => element("p", "notice", text)));
byId("chosen").replaceChildren(...data.problems.map(({ label }) => element("option", "", label)));
byId("chosen").onchange = showProblem;
keepDrawn(() => {
  showMedians();
  showProblem();
});
showMedians();
showSeriesLegend("legend", data.algorithms, showProblem);
showProblem();
