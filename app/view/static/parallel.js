// Parallel coordinates in plain SVG: plotly's own need WebGL, cannot be clicked, and do not print.

const PARALLEL = { top: 56, bottom: 22, leastGap: 84, mostLines: 1200 };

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
      stroke: markerOf(look).color,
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
