// The curves and arrays of the designs that are shown, with the readings and the limits.

const { curves } = report;
const COMPARED_LINES = [
  ["compared", "dash"],
  ["series-0", "dot"],
  ["series-3", "dashdot"],
  ["runner-up", "longdash"],
  ["series-6", "longdashdot"],
];
const DASHES = { solid: "", dash: "6 4", dot: "2 3", dashdot: "6 3 2 3", longdash: "10 4", longdashdot: "10 3 2 3" };
// An array has no line between its elements, so its designs differ in their marks.
const MARKS = { solid: "diamond", dash: "circle-open", dot: "triangle-up-open", dashdot: "triangle-down-open", longdash: "square-open", longdashdot: "star-open" };
const SIGNS = { diamond: "◆", square: "■", "circle-open": "○", "triangle-up-open": "△", "triangle-down-open": "▽", "square-open": "□", "star-open": "☆", "cross-thin": "+", "x-thin": "×", "line-ew": "—" };
const MOST_NAMED = 12;

const curvesOf = (row) => curves.designs[designs.ids[row]];
const worstElementOf = (row, limit) => curvesOf(row)?.worst[limit];
const plotsNamed = (name) => [...curves.frames.entries()].filter(([, { plot }]) => plot.name === name);
const plainQuantity = (value, unit, digits) => withUnit({ unit }, brief(value, digits));

// Such as "element 3 in fire, where heads is 30.6 m".
function elementText({ case: inCase, place, is_on_curve: isOnCurve, x_unit: xUnit, ties, subject, value }) {
  const where = isOnCurve ? `the point at ${plainQuantity(place, xUnit, 6)}` : `element ${whole(place)}`;
  const unit = plotsNamed(subject)[0]?.[1].plot.unit;
  return [
    where,
    ties ? ` (and ${whole(ties)} more alike)` : "",
    inCase === NO_CASE ? "" : ` in ${report.cases[inCase]}`,
    value === null ? "" : `, where ${subject} is ${plainQuantity(value, unit, 5)}`,
  ].join("");
}

// The least and the greatest value of a design's array over its load cases, which thinning keeps.
function arrayRangeText(row, name) {
  const own = plotsNamed(name).map(([place]) => curvesOf(row)?.series[place]);
  const isWhole = own.filter(Boolean).length === Math.max(1, report.cases.length);
  const values = own.flatMap((series) => series?.y ?? []).filter((value) => value !== null);
  if (!isWhole || !values.length) return "–";
  return [...new Set(rangeOf(values).map((value) => brief(value)))].join(" to ");
}

// Each is { id, name, tint, dash, mark, own }. They are drawn from the last to the first.
function designsToPlot() {
  const one = (row) => {
    const [tint, dash] = row === choice.row ? ["chosen", "solid"] : COMPARED_LINES[selection.compared.indexOf(row)];
    return { id: designs.ids[row], name: `design ${designs.ids[row]}`, tint, dash, mark: MARKS[dash] };
  };
  const all = rowsSideBySide().map(one);
  const baselines = selection.behind.has("baseline") ? report.baseline.ids : [];
  for (const id of baselines.filter((each) => !all.some((design) => design.id === each)))
    all.push({ id, name: "the baseline", tint: "good", dash: "solid", mark: "square" });
  return all.map((design) => ({ ...design, own: curves.designs[design.id] }));
}

// A bound that is the same for all the designs is drawn once. Any other has its design's colour.
function limitParts(place, plotted) {
  const linesOf = ({ own }) => own.lines.filter(({ plot }) => plot === place);
  const isSame = (one, other) => one.limit === other.limit && JSON.stringify(one.series) === JSON.stringify(other.series);
  const isCommon = (line) => plotted.every((design) => linesOf(design).some((other) => isSame(line, other)));
  const part = ({ limit, series }, design) => ({
    name: design ? `${limit}, for ${design.name}` : limit,
    series,
    tint: design?.tint ?? "bad",
    dash: "dash",
    width: 1.25,
    mark: series.x.length === 1 ? "line-ew" : null,
    size: 18,
  });
  return plotted.flatMap((design, at) =>
    linesOf(design).flatMap((line) => (isCommon(line) ? (at ? [] : [part(line)]) : [part(line, design)])),
  );
}

// The limits that this plot's array governs, each with its element.
const governedIn = ({ name, case: inCase }, { own }) =>
  Object.entries(own.worst).filter(([, worst]) => worst.subject === name && [NO_CASE, inCase].includes(worst.case));

// Each is { name, series, tint }, and has a `mark` for its points or else a `dash` for its line.
function partsOf({ plot, measured }, place, plotted) {
  const ofDesign = ({ name, tint, dash, mark, own }) => {
    const series = own.series[place];
    return { name, series, tint, dash, mark: plot.is_curve && series.count > 1 ? null : mark };
  };
  const readings = (name, at) => ({
    name: `${name} (measured)`,
    series: curves.measured[name],
    tint: at ? "muted" : "ink",
    mark: at % 2 ? "x-thin" : "cross-thin",
  });
  const worst = plotted.flatMap((design) => governedIn(plot, design)).map(([, each]) => each);
  const series = { x: worst.map((each) => each.place), y: worst.map((each) => each.value), count: worst.length };
  const governing = { name: "governs a limit", series, tint: "bad", mark: "circle-open", size: 15 };
  return [...plotted.map(ofDesign), ...measured.map(readings), ...limitParts(place, plotted), ...(worst.length ? [governing] : [])];
}

function traceOf({ name, series: { x, y }, tint, dash, mark, width = 2, size }) {
  const color = colour(tint);
  const marker = { color, symbol: mark, size: size ?? (x.length > 60 ? 4 : 8), line: { color, width: size ? 1.5 : 1 } };
  return {
    x,
    y,
    name: plain(name, 80),
    ...(mark ? { mode: "markers", marker } : { mode: "lines", line: { color, dash, width } }),
    cliponaxis: false,
    hovertemplate: `${plain(name, 60)}<br>%{y:.6~g} at %{x:.6~g}<extra></extra>`,
  };
}

function keyOf({ name, tint, dash, mark, width = 2 }) {
  const line = () => drawing("path", { d: "M0 5h26", stroke: "currentColor", "stroke-width": width, "stroke-dasharray": DASHES[dash] });
  const sample = element("b", "", mark ? SIGNS[mark] : drawing("svg", { width: 26, height: 10 }, line()));
  sample.style.color = `var(--${tint})`;
  sample.ariaHidden = "true";
  return element("span", "key", sample, name);
}

// What a plot's picture does not tell, or leaves out.
function remarksOn({ plot, is_result: isResult }, parts, plotted, lacking) {
  const named = (some) => [...new Set(some.map(({ name }) => name))].join(", ");
  const thin = parts.filter(({ series }) => series.y.length < series.count);
  const counts = thin.map(({ name, series }) => `${whole(series.y.length)} of ${whole(series.count)} for ${name}`);
  const withGaps = parts.filter(({ series }) => series.y.includes(null));
  const governed = plotted.flatMap((design) =>
    governedIn(plot, design).map(([limit, worst]) => `In ${design.name}, ${limit} is governed by ${elementText(worst)}.`),
  );
  return [
    ...governed,
    thin.length && `The points are thinned, keeping the highest and the lowest of each stretch: ${counts.join("; ")}.`,
    withGaps.length && `Values that are not finite leave gaps in ${named(withGaps)}.`,
    isResult ? lacking.length && `There is none for ${named(lacking)}.` : "No objective or limit sets these readings directly against a result.",
  ].filter(Boolean);
}

function drawCurvePlot(frame, place, all) {
  const { plot } = frame;
  const known = all.filter(({ own }) => own);
  const plotted = known.filter(({ own }) => own.series[place]);
  const parts = partsOf(frame, place, plotted);
  const [, , legend, remarks] = byId("curves").children[place].children;
  legend.replaceChildren(...new Map(parts.map((part) => [part.name, keyOf(part)])).values());
  const lacking = known.filter((design) => !plotted.includes(design));
  remarks.replaceChildren(...remarksOn(frame, parts, plotted, lacking).map((text) => element("p", "muted", text)));
  if (!parts.length) return drawNothing(`curves-${place}`, "There is nothing to draw.");
  const isShort = parts.every(({ series }) => series.count <= 12);
  const xaxis = plot.is_curve
    ? axis(plain(plot.x_unit), frame.is_logarithmic ? { type: "log", dtick: 1 } : {})
    : axis("element", isShort ? { dtick: 1 } : {});
  const margin = { l: 56, r: 12, t: 16, b: plot.is_curve && !plot.x_unit ? 28 : 44 };
  return draw(`curves-${place}`, parts.toReversed().map(traceOf), { xaxis, yaxis: axis(plain(plot.unit, 24)), margin }, RUN);
}

function offerCurves() {
  const figure = ({ plot }, place) =>
    element(
      "div",
      "",
      element("h3", "", report.cases[plot.case] === undefined ? plot.name : `${plot.name} in ${report.cases[plot.case]}`),
      Object.assign(element("div", "plot"), { id: `curves-${place}` }),
      element("p", "legend"),
      element("div"),
    );
  byId("curves").replaceChildren(...curves.frames.map(figure));
  byId("curves").closest("section").hidden = !curves.frames.length;
}

function showCurvesNote(all) {
  const command = (id) => element("code", "", commandText(commands.export, `--id ${id} --arrays`));
  const noRoom = ({ id, name }) => element("p", "notice", `This page has no room for the curves and arrays of ${name}. To get them: `, command(id));
  const { left_out: leftOut } = curves;
  const names = leftOut.slice(0, MOST_NAMED).join(", ") + (leftOut.length > MOST_NAMED ? ` and ${whole(leftOut.length - MOST_NAMED)} more` : "");
  const words = sentences(
    leftOut.length && `There is no room for plots of ${names}.`,
    report.constraints.length && "A limit is drawn if it bounds the plotted values themselves. The design's card has every limit.",
    rowsSideBySide().some((row) => report.remeasured[row]) && "The curves and their governing elements are those of the run's own draw, and are no means.",
  );
  byId("curves-note").replaceChildren(
    ...all.filter(({ own }) => !own).map(noRoom),
    element("p", "muted", words),
    element("p", "muted controls", ...(all[0]?.own ? [`For every point of ${all[0].name}: `, command(all[0].id)] : [])),
  );
}

// Many plots take too long to draw at every step of a slider.
let curvesDrawnFor;
function showCurves() {
  if (!curves.frames.length) return;
  const all = designsToPlot();
  showCurvesNote(all);
  const state = JSON.stringify([all.map(({ id, tint }) => [id, colour(tint)]), byId("curves").clientWidth, isPrinting()]);
  if (state !== curvesDrawnFor) curves.frames.forEach((frame, place) => drawCurvePlot(frame, place, all));
  curvesDrawnFor = state;
}
