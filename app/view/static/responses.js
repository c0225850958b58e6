// A study's plot of one result against one input.
//
// A row is { id, state, values }. A line is { label, rows }, with its rows in their order along the input.

const PLOT = { width: 300, height: 200, top: 22, bottom: 36, right: 8, letter: 5.6 };
const LINE_COLOURS = 7;

// Multiples of 1, 2 or 5 times a power of ten, of which at least three lie between the ends.
function roundValues(low, high) {
  const power = 10 ** Math.floor(Math.log10(high - low));
  const multiples = (step) => {
    const first = Math.ceil(low / step - 1e-9);
    return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, at) => (first + at) * step);
  };
  return [2, 1, 0.5, 0.2].map((step) => multiples(step * power)).find((values) => values.length >= 3);
}

// Where an axis may have ticks. An input with a few `values` has them at those.
function tickValues({ column, low, high }, values = []) {
  const taken = [...new Set(values)].sort((a, b) => a - b);
  if (column.labels || (taken.length && taken.length <= 8)) return taken;
  if (high - low <= 1e-9 * Math.abs(high)) return [low];
  if (!column.log || high < 20 * low) return roundValues(low, high).filter((value) => !column.exact || column.decimals || value % 1 === 0);
  const powers = Array.from({ length: Math.ceil(Math.log10(high / low)) + 2 }, (_, at) => Math.floor(Math.log10(low)) + at);
  const rounded = powers.flatMap((power) => (high < 1e3 * low ? [1, 2, 5] : [1]).map((digit) => shifted(digit, power)));
  return rounded.filter((value) => low <= value && value <= high);
}

const tickText = (column, value) =>
  column.labels ? shortened(column.labels[value], 12) : brief(shown(column, value), column.exact ? 12 : (column.digits ?? 4));

// The ticks whose texts do not run into the one before.
function spacedTicks(ticks) {
  const half = ({ text }) => (text.length * PLOT.letter) / 2 + 3;
  const kept = [];
  for (const tick of ticks) if (!kept.length || tick.at - half(tick) >= kept.at(-1).at + half(kept.at(-1))) kept.push(tick);
  return kept;
}

const lineLook = (number) => ({
  class: "line",
  style: `stroke: var(--series-${number % LINE_COLOURS})`,
  "stroke-dasharray": ["none", "6 2", "2 2"][number % 3],
});

function legendOf(lines) {
  const sample = (number) =>
    drawing("svg", { width: 22, height: 8, "aria-hidden": true }, drawing("path", { ...lineLook(number), class: "stroke", d: "M0 4h22" }));
  const keys = lines.flatMap(({ label }, number) => (label ? [element("span", "", sample(number), label)] : []));
  return keys.length ? [element("figcaption", "legend", ...keys)] : [];
}

function responsePlot(result, input, rows, lines) {
  const { width, height, top, bottom, right, letter } = PLOT;
  const hasResult = ({ values }) => values[result.place] !== null;
  const plotted = rows.filter(hasResult);
  // The axes span what was evaluated, and not the bounds.
  const spanning = (column, some) => axisOf({ ...column, ends: undefined }, column.place, [{ rows: some.map(({ values }) => values) }]);
  const [across, up] = [spanning(input, rows), spanning(result, plotted)];
  const y = (value) => top + 6 + (1 - up.share(value)) * (height - top - bottom - 12);
  const upTicks = (plotted.length ? tickValues(up) : []).map((value) => ({ at: y(value), text: tickText(result, value) }));
  const left = 8 + letter * Math.max(5, ...upTicks.map(({ text }) => text.length));
  const x = (value) => left + 12 + across.share(value) * (width - left - right - 36);
  const acrossValues = tickValues(across, input.labels || lines.length ? rows.map(({ values }) => values[input.place]) : []);
  const acrossTicks = spacedTicks(acrossValues.map((value) => ({ at: x(value), text: tickText(input, value) })));

  const place = ({ values }) => `${x(values[input.place]).toFixed(1)} ${y(values[result.place]).toFixed(1)}`;
  const path = (className, parts) => drawing("path", { class: className, d: parts.join("") });
  const marks = (state, shape) => path(state, plotted.filter((row) => row.state === state).map((row) => `M${place(row)}${shape}`));
  // A line breaks where a design has no result.
  const line = ({ rows: along }, number) =>
    drawing("path", {
      ...lineLook(number),
      d: along.map((row, at) => (hasResult(row) ? `${at && hasResult(along[at - 1]) ? "L" : "M"}${place(row)}` : "")).join(""),
    });
  const text = (words, atX, atY, anchor, className = "note") =>
    drawing("text", { x: atX, y: atY, class: className, style: `text-anchor: ${anchor}` }, words);
  const plot = drawing(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, class: plotted.length > 100 ? "trend dense" : "trend", role: "img" },
    drawing("title", {}, `${titleOf(result)} against ${titleOf(input)}`),
    path("grid", [...upTicks.map(({ at }) => `M${left} ${at}H${width - right}`), ...acrossTicks.map(({ at }) => `M${at} ${top}V${height - bottom}`)]),
    drawing("rect", { x: left, y: top, width: width - left - right, height: height - top - bottom }),
    text(shortened(titleOf(result), 34), left, 14, "start", "name"),
    ...upTicks.map((tick) => text(tick.text, left - 4, tick.at + 3, "end", "note up")),
    ...acrossTicks.map((tick) => text(tick.text, tick.at, height - bottom + 13, "middle", "note across")),
    text(shortened(titleOf(input), 40), (left + width) / 2, height - 8, "middle", ""),
    ...lines.map(line),
    marks("ok", "h0"),
    marks("infeasible", "m-2.5 -2.5l5 5m0 -5l-5 5"),
    path("failed", rows.filter((row) => !hasResult(row)).map(({ values }) => `M${x(values[input.place]).toFixed(1)} ${height - bottom}v-6`)),
  );
  return element("figure", "", plot, ...legendOf(lines));
}
