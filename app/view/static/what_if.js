// Sliders that move the chosen design, with what its results would probably be.

const SLIDER_STEPS = 500;
const whatIf = { row: undefined, values: [] };

function showPredictions() {
  const { row, values } = whatIf,
    { sliders } = report;
  const isMoved = variables.some(({ place }) => values[place] !== designs.rows[row][place]);
  const resultNamed = (name) => columns.find((column) => column.name === name && column.role !== "variable");
  const line = (name, prediction) => {
    const column = resultNamed(name);
    return column ? [[column.name, quantityOf(column, valueAt(row, column)), isMoved ? prediction(column) : ""]] : [];
  };
  const modelled = (model) =>
    line(model.name, (column) => {
      const found = predicted(sliders, model, values);
      if (!found) return element("span", "muted", "withheld: too few designs near this one have worked");
      const error = withUnit(column, brief(shown(column, 2 * found.deviation), 2));
      // With enough digits that rounding adds nothing to the error.
      const digits = Math.ceil(Math.log10(Math.abs(found.value) / found.deviation)) + 1;
      const value = brief(shown(column, found.value), Math.min(Math.max(digits || 0, 3), 12));
      const made = element("i", "prediction", `≈ ${value} ± ${error}`);
      return Object.assign(made, { title: `${found.value} ± ${2 * found.deviation}` });
    });
  const withheld = ([name, why]) => line(name, () => element("span", "muted", `withheld: ${why}`));
  showTable(
    "predictions",
    [["Result"], [`Design ${designs.ids[row]}`, "number"], ["Predicted, not evaluated", "words"]],
    [...sliders.models.flatMap(modelled), ...Object.entries(sliders.withheld).flatMap(withheld)],
  );
  byId("unmove").hidden = !isMoved;
  byId("what-if").classList.toggle("unmoved", !isMoved);
}

function sliderFor(column) {
  const { values } = whatIf,
    { place } = column;
  const label = element("span", "number", quantityOf(column, values[place]));
  const step = report.sliders.numbers.find((each) => each.column === place)?.step;
  const axis = axisOf(column, place, []);
  const count = column.labels ? column.labels.length - 1 : step ? Math.round((axis.high - axis.low) / step) : SLIDER_STEPS;
  const slider = Object.assign(element("input"), { type: "range", min: 0, max: count });
  slider.value = Math.round(axis.share(values[place]) * count);
  slider.oninput = () => {
    const value = Number(axis.valueAt(slider.value / count).toPrecision(12));
    values[place] = column.labels ? Number(slider.value) : Math.min(Math.max(value, axis.low), axis.high);
    label.textContent = quantityOf(column, values[place]);
    showPredictions();
  };
  return element("label", "", element("span", "", column.name), slider, label);
}

function resetWhatIf() {
  const { row } = choice;
  Object.assign(whatIf, { row, values: [...designs.rows[row]] });
  const active = report.sliders.movable.filter((place) => whatIf.values[place] !== null);
  byId("sliders").replaceChildren(...active.map((place) => sliderFor(columns[place])));
  showPredictions();
}

function showWhatIf() {
  byId("what-if").hidden = !report.sliders?.movable.length || choice.row === undefined;
  byId("unmove").onclick = resetWhatIf;
  if (!byId("what-if").hidden && whatIf.row !== choice.row) resetWhatIf();
}
