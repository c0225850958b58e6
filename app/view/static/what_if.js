// Sliders that move the chosen design, with what its results would probably be.

const SLIDER_STEPS = 500;
const slidersOf = new Map(); // by column: { label, show }

function movedValues() {
  const values = [...designs.rows[choice.row]];
  for (const [{ place }, value] of selection.moved) if (values[place] !== null) values[place] = value;
  return values;
}

function predictionCell(column, found) {
  if (!found) return element("span", "muted", "withheld: too few designs near this one have worked");
  const error = withUnit(column, brief(shown(column, 2 * found.deviation), 2));
  // With enough digits that rounding adds nothing to the error.
  const digits = Math.ceil(Math.log10(Math.abs(found.value) / found.deviation)) + 1;
  const value = brief(shown(column, found.value), Math.min(Math.max(digits || 0, 3), 12));
  const made = element("i", "prediction", `≈ ${value} ± ${error}`);
  return Object.assign(made, { title: `${found.value} ± ${2 * found.deviation}` });
}

// `predictions` is null while nothing is moved.
function showPredictions(predictions) {
  const line = (name, cell) => {
    const column = having("objective", "constraint", "output").find((each) => each.name === name);
    return column ? [[name, quantityOf(column, valueAt(choice.row, column)), predictions ? cell(column) : ""]] : [];
  };
  const modelled = ({ name }) => line(name, (column) => predictionCell(column, predictions.get(name)));
  const withheld = ([name, why]) => line(name, () => element("span", "muted", `withheld: ${why}`));
  const lines = [...report.sliders.models.flatMap(modelled), ...Object.entries(report.sliders.withheld).flatMap(withheld)];
  const placeOf = ([name]) => columns.findLastIndex((column) => column.name === name && column.role !== "extreme");
  showTable(
    "predictions",
    [["Result"], [`Design ${designs.ids[choice.row]}`, "number"], ["Predicted, not evaluated", "words"]],
    lines.sort((a, b) => placeOf(a) - placeOf(b)),
  );
}

function showVerdicts(values, predictions) {
  const limits = predictions ? report.sliders.limits : [];
  const verdicts = limits.map((limit) => [limit.name, verdictOn(limit, values, predictions)]);
  const line = ([name, verdict]) => element("p", VERDICTS[verdict][1], `${name}: ${VERDICTS[verdict][0]}`);
  byId("verdicts").replaceChildren(...verdicts.sort((a, b) => b[1] - a[1]).map(line));
}

function sliderFor(column) {
  const shownValue = element("span", "number");
  const step = report.sliders.numbers.find((each) => each.column === column.place)?.step;
  const axis = axisOf(column, column.place, []);
  const count = column.labels ? column.labels.length - 1 : step ? Math.round((axis.high - axis.low) / step) : SLIDER_STEPS;
  const slider = Object.assign(element("input"), { type: "range", min: 0, max: count });
  const label = element("label", "", element("span", "", column.name), slider, shownValue);
  const move = () => {
    const value = Number(axis.valueAt(slider.value / count).toPrecision(12));
    selection.moved.set(column, column.labels ? Number(slider.value) : Math.min(Math.max(value, axis.low), axis.high));
  };
  slider.oninput = () => {
    apply(move);
    showWhatIf();
  };
  slider.onchange = () => keepInAddress(slider);
  const show = (value) => {
    label.hidden = value === null;
    slider.value = Math.round(axis.share(value) * count);
    slider.ariaValueText = shownValue.textContent = quantityOf(column, value);
  };
  return { label, show };
}

function offerSliders() {
  for (const column of movable) slidersOf.set(column, sliderFor(column));
  byId("sliders").replaceChildren(...[...slidersOf.values()].map(({ label }) => label));
  byId("unmove").onclick = () => change(() => selection.moved.clear());
}

function showWhatIf() {
  byId("what-if").hidden = !movable.length || choice.row === undefined;
  if (byId("what-if").hidden) return;
  const { sliders } = report,
    values = movedValues();
  const isMoved = movable.some((column) => values[column.place] !== valueAt(choice.row, column));
  const predictions = isMoved ? new Map(sliders.models.map((model) => [model.name, predicted(sliders, model, values)])) : null;
  for (const [{ place }, { show }] of slidersOf) show(values[place]);
  showPredictions(predictions);
  showVerdicts(values, predictions);
  byId("unmove").hidden = !isMoved;
  byId("what-if").classList.toggle("unmoved", !isMoved);
}
