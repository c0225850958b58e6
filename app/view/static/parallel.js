// Parallel coordinates in plain SVG: plotly's own need WebGL, cannot be clicked, and do not print.

const PARALLEL = { top: 56, bottom: 22, leastGap: 84, mostLines: 1200 };

function drawing(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const isBehind = ({ look }) => look === "dominated" || look === "infeasible";
// A baseline may stretch an axis to this many times its length. Further out, its line leaves the axis.
const MOST_STRETCH = 4;

// `share` takes a value to 0 at the axis's foot and 1 at its head, and `valueAt` takes it back.
// A variable's axis spans its bounds. A result's spans the front, and what else is shown within reason.
function axisOf(column, place, layers) {
  const valuesOf = (some) =>
    some.flatMap(({ rows }) => rows.map((row) => row[place])).filter((value) => value !== null);
  const behind = valuesOf(layers.filter(isBehind)).sort((a, b) => a - b),
    spare = Math.floor(behind.length / 20);
  const main = [
    ...valuesOf(layers.filter((each) => !isBehind(each) && each.look !== "baseline")),
    ...behind.slice(spare, behind.length - spare),
  ];
  const narrow = rangeOf(main),
    wide = rangeOf([...main, ...valuesOf(layers.filter(({ look }) => look === "baseline"))]);
  const length = ([from, to]) => to - from;
  const isSqueezed = length(narrow) > 0 && length(wide) > MOST_STRETCH * length(narrow);
  const [low, high] = column.ends ?? (isSqueezed ? narrow : wide);
  const [into, back] = column.log ? [Math.log, Math.exp] : [(value) => value, (value) => value];
  const span = into(high) - into(low);
  return {
    column,
    place,
    low,
    high,
    share: (value) => (span > 0 ? Math.max(-0.03, Math.min(1.03, (into(value) - into(low)) / span)) : 0.5),
    valueAt: (share) => back(into(low) + share * span),
  };
}

// An end that is zero but for rounding reads better as 0.
function endText({ column, low, high }, value) {
  if (column.labels) return shortened(column.labels[value], 12);
  return Math.abs(value) < 1e-9 * (high - low) && !column.log
    ? "0"
    : brief(shown(column, value), column.exact ? 12 : (column.digits ?? 4));
}

function axisDrawing(each, x, y, gap) {
  const { column } = each,
    letters = Math.floor(gap / 7);
  const text = (words, at, className, more) =>
    drawing("text", { x, y: at, class: className, ...more }, words);
  const note = column.role === "objective" ? `${column.maximised ? "↑" : "↓"} better` : column.role;
  const labels = column.labels?.length <= 12 ? column.labels : [];
  return drawing(
    "g",
    { class: `axis ${column.role}` },
    drawing("title", {}, titleOf(column)),
    drawing("line", { x1: x, x2: x, y1: y(0), y2: y(1) }),
    text(shortened(column.name, letters), 13, "name"),
    text(shortened([column.unit, note].filter(Boolean).join(" · "), letters + 3), 27, "note"),
    ...(labels.length
      ? []
      : [text(endText(each, each.high), y(1) - 9, "end"), text(endText(each, each.low), y(0) + 17, "end")]),
    ...labels.map((label, at) =>
      text(shortened(label, Math.floor(letters / 2)), y(each.share(at)) + 3, "label", { dx: 5 }),
    ),
  );
}

// Layers are { look, rows }. It returns where things were put, for those who listen to the mouse.
function drawParallel(box, axes, layers, height, leastGap = 0) {
  const gap = Math.max(leastGap, box.clientWidth / axes.length),
    width = gap * axes.length;
  const length = height - PARALLEL.top - PARALLEL.bottom;
  const x = (at) => gap * (at + 0.5),
    y = (share) => PARALLEL.top + length * (1 - share);
  const line = (row) =>
    axes
      .map(({ place, share }, at) => {
        if (row[place] === null) return "";
        const isStart = at === 0 || row[axes[at - 1].place] === null;
        return `${isStart ? "M" : "L"}${x(at).toFixed(1)} ${y(share(row[place])).toFixed(1)}`;
      })
      .join("");
  const lines = ({ look, rows }) => {
    const some = thinned(rows, PARALLEL.mostLines),
      isEmphasised = LOOKS[look].size > 10;
    const opacity = isEmphasised ? 1 : Math.min(0.8, Math.max(0.12, 4 / Math.sqrt(some.length || 1)));
    return drawing("path", {
      class: look,
      d: some.map(line).join(""),
      fill: "none",
      stroke: LOOKS[look].color,
      "stroke-opacity": opacity,
      "stroke-width": isEmphasised ? 2.5 : 1,
    });
  };
  const svg = drawing(
    "svg",
    { class: "parallel", width, height, viewBox: `0 0 ${width} ${height}` },
    ...layers.map(lines),
    ...axes.map((each, at) => axisDrawing(each, x(at), y, gap)),
  );
  box.replaceChildren(svg);
  return { svg, x, y, gap, shareAt: (down) => Math.max(0, Math.min(1, 1 - (down - PARALLEL.top) / length)) };
}
