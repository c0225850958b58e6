// Several runs or algorithms in one plot. Each is a series, and keeps its look by its place in their list.

// In grey print, symbols and dashes tell the series apart.
const SERIES_COLOURS = 7;
const SERIES_SYMBOLS = [
  ["circle", "●"],
  ["square", "■"],
  ["diamond", "◆"],
  ["triangle-up", "▲"],
  ["triangle-down", "▼"],
];
const SERIES_DASHES = ["solid", "dash", "dot"];

function seriesLook(place) {
  const [symbol, sign] = SERIES_SYMBOLS[place % SERIES_SYMBOLS.length];
  const name = `series-${place % SERIES_COLOURS}`;
  return { colour: name, color: colour(name), symbol, sign, dash: SERIES_DASHES[place % SERIES_DASHES.length] };
}

const hiddenSeries = new Set();
const isShown = (place) => !hiddenSeries.has(place);

function seriesKey(place, label) {
  const look = seriesLook(place);
  const mark = element("span", "", `${look.sign} `);
  mark.style.color = `var(--${look.colour})`;
  return element("span", "", mark, label);
}

// A tick box for each series, which hides it in every plot.
function showSeriesLegend(id, labels, onChange) {
  const choice = (label, place) => {
    const box = Object.assign(element("input"), { type: "checkbox", checked: isShown(place) });
    box.onchange = () => {
      if (box.checked) hiddenSeries.delete(place);
      else hiddenSeries.add(place);
      onChange();
    };
    return element("label", "", box, seriesKey(place, label));
  };
  byId(id).replaceChildren(...labels.map(choice));
}

// Curves are { place, label, x, y } against evaluations. One with `low` and `high` gets a band.
function drawSeriesCurves(id, curves, yaxis) {
  const band = ({ place, x, low, high }) => {
    const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
    return [
      { ...edge, y: low },
      { ...edge, y: high, fill: "tonexty", fillcolor: `${seriesLook(place).color}30` },
    ];
  };
  const line = ({ place, label, x, y }) => {
    const { color, symbol, dash } = seriesLook(place);
    return {
      x,
      y,
      mode: "lines+markers",
      line: { color, dash, width: 2 },
      marker: { color, symbol, size: x.map((_, at) => (at === x.length - 1 ? 9 : 0)) },
      hovertemplate: `<b>${plain(label, 60)}</b><br>%{y:.5g} after %{x:,} evaluations<extra></extra>`,
    };
  };
  const ticked = curves.filter(({ place }) => isShown(place));
  const traces = [...ticked.filter(({ low }) => low).flatMap(band), ...ticked.map(line)];
  const xaxis = axis("evaluations", { rangemode: "tozero", exponentformat: "none" });
  return draw(id, traces, { xaxis, yaxis }, yaxis.title.text);
}
