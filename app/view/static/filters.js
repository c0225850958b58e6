// Setting filters: by typing, and by dragging on the parallel coordinates.

const PARALLEL_HEIGHT = 300;
const inputsOf = new Map();
let parallel; // its axes, and where they were drawn

// `axes` stay as they are while a filter is being dragged.
function showParallel(layers, axes = readable.map((column) => axisOf(column, column.place, layers))) {
  parallel = { axes, ...drawParallel(byId("parallel"), axes, layers, PARALLEL_HEIGHT, PARALLEL.leastGap) };
  axes.forEach(({ column, share }, at) => {
    const [least, most] = selection.filters.get(column) ?? [];
    if (!selection.filters.has(column)) return;
    const [top, bottom] = [most === null ? 1 : share(most), least === null ? 0 : share(least)].map(
      parallel.y,
    );
    parallel.svg.append(
      drawing("rect", {
        class: "brush",
        x: parallel.x(at) - 8,
        width: 16,
        y: top - 2,
        height: Math.max(0, bottom - top) + 4,
      }),
    );
  });
  byId("inputs").style.gridTemplateColumns = `repeat(${axes.length}, ${parallel.gap}px)`;
  showLegend("parallel-legend", layers);
}

function showFilters() {
  const write = (column) => (value) => withUnit(column, brief(shown(column, value), 12));
  const chip = ([column, filter]) =>
    element(
      "span",
      "chip",
      filterTexts(column, filter, write(column), ["≥", "≤"]).join(", ") + (column.extremes ? " in every case" : ""),
      removeButton(`the filter on ${column.name}`, () => {
        forgetTyping(inputsOf.get(column));
        change(() => setFilter(column, null, null));
      }),
    );
  byId("filters").replaceChildren(...[...selection.filters].map(chip));
  const unread = [];
  for (const [column, inputs] of inputsOf) {
    const filter = selection.filters.get(column) ?? [null, null];
    if (column.labels) inputs[0].value = filter[0] === filter[1] ? (filter[0] ?? "") : "several";
    else
      inputs.forEach((input, end) => {
        const typed = numberTyped(input, column);
        // What is typed stays as long as it means the same, or has to be mended.
        if (typed !== filter[end] && !(typed === undefined && filter[end] === null)) input.value = shown(column, filter[end]) ?? "";
        const isUnread = numberTyped(input, column) === undefined;
        input.ariaInvalid = String(isUnread);
        if (isUnread) unread.push(`“${shortened(input.value, 20)}” is no number, so ${input.ariaLabel} is not applied.`);
      });
  }
  const advice = "Write a point for decimals and nothing between thousands, as in 1000 or 2.5.";
  setText("filters-note", unread.length ? sentences(...unread, advice) : "");
}

function forgetTyping(inputs = [...inputsOf.values()].flat()) {
  for (const input of inputs) input.value = "";
}

// In the declared unit. Null if it is empty, and undefined if it is no number: a comma could be either mark.
function numberTyped(input, column) {
  const text = input.value.trim().replace("−", "-");
  if (!text) return null;
  const value = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) ? Number(text) : NaN;
  return Number.isFinite(value) ? shifted(value, column.power ?? 0) : undefined;
}

function setFilter(column, least, most) {
  if (least === null && most === null) selection.filters.delete(column);
  else selection.filters.set(column, [least, most]);
  selection.picked = null;
}

function filterInputs(column) {
  if (column.labels) {
    const several = Object.assign(new Option("some", "several"), { hidden: true });
    const select = element(
      "select",
      "",
      new Option("any", ""),
      several,
      ...column.labels.map((label, at) => new Option(shortened(label, 40), at)),
    );
    select.onchange = () => {
      const position = select.value === "" ? null : Number(select.value);
      change(() => setFilter(column, position, position));
    };
    select.ariaLabel = column.name;
    return [select];
  }
  const inputs = ["at least", "at most"].map((words) =>
    Object.assign(element("input"), {
      placeholder: words,
      ariaLabel: `${titleOf(column)} ${words}`,
    }),
  );
  const read = (input) => numberTyped(input, column) ?? null;
  for (const input of inputs) input.oninput = () => change(() => setFilter(column, ...inputs.map(read)), input);
  return inputs;
}

// A drag along an axis sets its filters. A click on one clears them, and elsewhere picks a line.
// A finger that is dragged scrolls the page, so it can only pick.
function listenToParallel(box) {
  const placeOf = (event) => {
    const { left, top } = parallel.svg.getBoundingClientRect();
    return {
      across: (event.clientX - left) / parallel.gap - 0.5,
      share: parallel.shareAt(event.clientY - top),
    };
  };
  let start;
  const brush = (event) => {
    const { column, valueAt, low, high } = start.axis,
      shares = [start.share, placeOf(event).share].sort((a, b) => a - b);
    const digits = (value) =>
      Math.min(
        15,
        Math.max(
          1,
          3 +
            (column.log
              ? 0
              : Math.floor(Math.log10(Math.abs(value) || 1)) - Math.floor(Math.log10(high - low || 1))),
        ),
      );
    const [least, most] = shares
      .map(valueAt)
      .map((value) => (column.labels ? Math.round(value) : Number(value.toPrecision(digits(value)))));
    setFilter(
      column,
      shares[0] > 0 || column.labels ? least : null,
      shares[1] < 1 || column.labels ? most : null,
    );
  };
  box.onpointerdown = (event) => {
    const { across, share } = placeOf(event),
      at = Math.round(across);
    start = {
      across,
      share,
      y: event.clientY,
      axis: event.pointerType !== "touch" && Math.abs(across - at) * parallel.gap < 16 && parallel.axes[at],
    };
    box.setPointerCapture(event.pointerId);
    document.activeElement.blur();
  };
  box.onpointermove = (event) => {
    if (!start?.axis || (!start.hasMoved && Math.abs(event.clientY - start.y) < 4)) return;
    start.hasMoved = true;
    // Only the axes follow, until it is let go.
    apply(() => brush(event));
    showFilters();
    showParallel(layersNow(), parallel.axes);
  };
  box.onpointerup = (event) => {
    if (start?.hasMoved) change(() => brush(event));
    else if (start?.axis && selection.filters.has(start.axis.column)) change(() => setFilter(start.axis.column, null, null));
    else if (start) pick(nearestLine(start));
    start = null;
  };
  box.onpointercancel = () => {
    if (start?.hasMoved) change(() => {});
    start = null;
  };
}

function nearestLine({ across, share }) {
  const { axes } = parallel,
    left = Math.max(0, Math.min(axes.length - 2, Math.floor(across))),
    part = across - left;
  const at = (row, { share: shareOf, place }) => shareOf(designs.rows[row][place]);
  const distance = (row) =>
    Math.abs((1 - part) * at(row, axes[left]) + part * at(row, axes[left + 1]) - share);
  return choice.rows.filter((row) => distance(row) < 0.03).sort((a, b) => distance(a) - distance(b))[0];
}
