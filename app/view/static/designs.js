// The chosen design's card, its neighbours, and the designs that are compared with it.

const MOST_TABLE_COLUMNS = 40;

// `key` tells which button is the same one after the page is drawn anew.
function button(words, onClick, className = "", key = words) {
  const made = Object.assign(element("button", className, words), { onclick: onClick });
  made.dataset.key = key;
  return made;
}

const removeButton = (what, onClick) =>
  Object.assign(button("×", onClick, "link remove", what), { ariaLabel: `Remove ${what}` });

// A link within the page would take the selection out of the address.
function jumpTo(words, id) {
  return button(words, () => byId(id).closest("section").focus(), "link");
}

// From one value to another, marked as a gain or a cost if it is an objective.
function changeOf(column, from, to) {
  if (from === null || to === null || column.labels || from === to) return "";
  const sign = to > from ? "+" : "−",
    size = Math.abs(to - from);
  // A share of a level in dB, or of a value that changes its sign, means nothing.
  const hasShare = from * to > 0 && column.role !== "constraint" && !/^(dB|°|%)/.test(column.unit ?? "");
  const words = `${sign}${withUnit(column, brief(shown(column, size), 3))}${hasShare ? ` (${sign}${percent(size / Math.abs(from))})` : ""}`;
  const verdict =
    column.role !== "objective" ? "muted" : to > from === Boolean(column.maximised) ? "gain" : "cost";
  return element("span", verdict, words);
}

function whyThisDesign() {
  if (!report.feasible) return "This design is infeasible: it breaks at least one constraint.";
  if (selection.picked !== null)
    return `You picked it.${passesFilters(designs.rows[choice.row]) ? "" : " It is outside your filters."}`;
  const among = selection.filters.size
    ? `the ${counted(choice.rows.length, "design")} within your filters`
    : "the front";
  if (objectives.length === 1) return `The best design found${selection.filters.size ? " within your filters" : ""}.`;
  if (choice.rows.length === 1)
    return selection.filters.size ? "No other design within your filters is better in any objective." : "The only design on the front.";
  const weighed = objectives.filter((_, at) => weightsInForce()?.[at]);
  if (weighed.length === 1)
    return `The ${weighed[0].maximised ? "highest" : "lowest"} ${weighed[0].name} of ${among}.`;
  if (weighed.length) return `The best of ${among} by your weights.`;
  return `The suggested compromise: ${choice.bulges ? `the knee of ${among}.` : `no other of ${among} does better in its worst objective.`}`;
}

const sentences = (...texts) => texts.filter(Boolean).join(" ");

function measurementText(row) {
  const means = report.remeasured[row];
  if (!means)
    return sentences(
      report.noisy && "Its values are a single draw.",
      trustedSource(row) && `Its results are taken on trust from ${trustedSource(row)}.`,
    );
  const fault = faultOf(row) && `By these it is ${faultOf(row)}.`;
  return sentences(`Means of ${means.repeats} new evaluations, with standard errors.`, fault);
}

// Says so if designs that the page does not choose from may be better within the filters.
function otherDesignsText() {
  if (!selection.filters.size || !report.feasible) return "";
  if (isRemeasured) {
    const mayHaveOthers = report.is_sampled || bestOffFront(choice.rows).length;
    return mayHaveOthers
      ? "Designs that were not measured again may do better within your filters. To choose among them, leave --what remeasured out of the command below."
      : "";
  }
  return hasAllCandidates() ? "" : "This page has only a sample of the designs off the front. A command below looks at all of them.";
}

function valueWithError(row, column) {
  if (isOnlyByCase(column))
    return [...new Set(column.extremes.map((place) => cellOf(column, designs.rows[row][place])))].join(" to ");
  const error = report.remeasured[row]?.errors[column.place],
    value = cellOf(column, valueAt(row, column));
  return error ? `${value} ± ${brief(shown(column, error), 2)}` : value;
}

function showDesign() {
  const { row } = choice;
  byId("unpick").hidden = selection.picked === null;
  byId("compare").hidden = row === undefined || selection.compared.includes(row) || allRows.length < 2;
  byId("compare").disabled = selection.compared.length >= MOST_COMPARED;
  const isFull = byId("compare").disabled && !byId("compare").hidden;
  setText("compare-note", isFull ? `${MOST_COMPARED} designs are side by side already. Remove one there to compare this too.` : "");
  for (const id of ["design", "files", "steps"]) byId(id).replaceChildren();
  if (row === undefined) {
    const why = allRows.length ? "Nothing on the front meets your filters." : "There is no design to show.";
    setText("design-title", "No design");
    return setText("design-note", sentences(why, otherDesignsText()));
  }
  const place = isOnFront(row) ? "" : "It is not on the front.";
  setText("design-title", `Design ${designs.ids[row]}`);
  setText("design-note", sentences(whyThisDesign(), place, measurementText(row), otherDesignsText()));
  const line = (column) => {
    const made = element(
      "tr",
      column.role,
      element("td", "", column.name),
      element("td", "number", valueWithError(row, column)),
      element("td", "muted unit", column.unit ?? ""),
      element("td", "muted", remarkOn(row, column)),
    );
    made.cells[1].classList.toggle("order", Boolean(column.order));
    made.cells[1].title = column.labels ? "" : String(valueAt(row, column) ?? "");
    return made;
  };
  const limit = (column) => {
    const excess = valueAt(row, column);
    const words = [marginText(column, excess), governedText(row, column)].filter(Boolean).join(", ");
    const cell = Object.assign(element("td", excess > 0 ? "cost" : "muted", words), { colSpan: 3 });
    return element("tr", "limit", element("td", "", column.name), cell);
  };
  const blank = ({ name }) => {
    const plot = plotsNamed(name)[0]?.[1].plot;
    const remark = plot ? jumpTo(plot.is_curve ? "a curve" : "an array", "curves") : "no single number";
    const cells = [["", name], ["number", arrayRangeText(row, name)], ["muted unit", plot?.unit ?? ""], ["muted", remark]];
    return element("tr", "", ...cells.map((cell) => element("td", ...cell)));
  };
  const constant = ([name, value]) =>
    element("tr", "", element("td", "", name), element("td", "number", value), element("td"), element("td", "muted", "constant"));
  byId("design").append(
    element(
      "table",
      "",
      ...listable("objective", "variable").map(line),
      ...having("limit").toSorted((a, b) => (valueAt(row, b) > 0) - (valueAt(row, a) > 0)).map(limit),
      ...listable("constraint", "output").map(line),
      ...having("blank").filter((column) => !column.case).map(blank),
      ...Object.entries(report.constants).map(constant),
    ),
    ...caseTables(row),
    element("p", "muted", report.columns_left_out ? `There is no room for ${counted(report.columns_left_out, "more value")}, which paretolab export gives.` : ""),
  );
  showFiles(designs.ids[row]);
  if (report.feasible && objectives.length > 1 && Math.max(allRows.length, choice.rows.length) > 1) showSteps(row);
}

function showDesignStudies() {
  const id = designs.ids[choice.row],
    own = report.studies.filter((study) => study.id === id);
  const changed = (changes) => (changes.length ? `Changed for this study: ${changes.join("; ")}.` : "");
  const share = ({ findings, changes }) =>
    element("div", "", jumpTo(`${shareOf(findings.given)} pass with ${tolerancesText(findings)}`, "tolerance"), element("div", "", changed(changes)));
  const offer = element("p", "muted controls", "To try its tolerances: ", element("code", "", commandText(commands.tolerance, id, "--spread NAME=SIZE")));
  const mayOffer = choice.row !== undefined && report.feasible && report.constraints.length;
  byId("passing").replaceChildren(...(own.length ? own.map(share) : mayOffer ? [offer] : []));
  byId("tolerance").closest("section").hidden = !own.length;
  setText("tolerance-title", `Tolerances of design ${id}`);
  byId("tolerance").replaceChildren(
    ...own.flatMap(({ findings, changes, path }) => [
      element("p", "notice", changed(changes)),
      ...toleranceParts(findings, (name) => report.units[name]),
      element("p", "controls", linkTo("The study's own report, with its samples", path)),
    ]),
  );
}

function showFocusCommand() {
  const parts = () => [element("p", "muted", "To spend further evaluations within these filters:"), commandOf(commands.focus, ...filterOptions("--focus"))];
  byId("focus").replaceChildren(...(commands.focus && selection.filters.size ? parts() : []));
}

function marginText(column, excess) {
  if (excess === null) return "not known";
  if (column.is_logical) return excess > 0 ? "broken" : "holds";
  return excess > 0 ? `broken by ${percent(excess)}` : `holds, ${excess ? percent(-excess) : "nothing"} to spare`;
}

function remarkOn(row, column) {
  const value = valueAt(row, column),
    draw = report.remeasured[row]?.draw[column.place];
  if (column.role === "objective")
    return [draw !== undefined && `drawn as ${cellOf(column, draw)}`, governedText(row, column)].filter(Boolean).join(", ");
  if (isOnlyByCase(column)) return "among the cases";
  if (column.role !== "variable") return governedText(row, column) || (column.is_derived ? "derived" : column.role);
  if (value === null) return "inactive";
  const bound = report.bounds.find(
    (each) =>
      each.column === column.place &&
      Math.abs(axisOf(column, column.place, []).share(value) - each.upper) <= 0.005,
  );
  return bound ? `at ${bound.upper ? "upper" : "lower"} bound` : "";
}

function showFiles(id) {
  const pictures = picturesOf(id).map(({ path }) => path);
  const links = (report.files[id] ?? []).filter((path) => !pictures.includes(path)).map((path) => linkTo(fileNameOf(path), path));
  if (pictures.length) links.unshift(jumpTo(`${counted(pictures.length, "picture")} below`, "pictures"));
  const more = report.files_left_out[id] ? [`${whole(report.files_left_out[id])} more in their folder`] : [];
  if (links.length) byId("files").append("Files: ", ...[...links, ...more].flatMap((link, at) => (at ? [", ", link] : [link])));
  else if (report.keeps_files)
    byId("files").append("To make its files: ", element("code", "", commandText(commands.evaluate, id)));
}

function showNote() {
  const { note } = selection;
  const id = designs.ids[note?.row];
  const isOfAnother = id !== undefined && note.row !== choice.row;
  const about = isOfAnother ? ["Note on ", button(`design ${id}`, () => pick(note.row), "link"), ": "] : ["Note: "];
  byId("note-shown").replaceChildren(...(note ? [element("b", "", ...about), note.text] : []));
  showValue("note", note?.text ?? "");
  if (byId("folder") !== document.activeElement) showValue("folder", runFolder());
  byId("fetch-first").hidden = IS_A_FILE;
}

function showSteps(row) {
  const neighbours = neighboursOf(row);
  const step = (other) => {
    const better = objectives.filter((_, at) => neighbours[at] === other);
    const wanted = better
      .map(({ name, maximised }) => `${maximised ? "higher" : "lower"} ${name}`)
      .join(", ");
    if (other === undefined)
      return [wanted, element("span", "muted", "none is"), ...objectives.map(() => "")];
    const outside = passesFilters(designs.rows[other])
      ? ""
      : element("span", "muted", " outside your filters");
    const changes = objectives.map((each) => changeOf(each, valueAt(row, each), valueAt(other, each)));
    return [
      wanted,
      element(
        "span",
        "",
        button(`Design ${designs.ids[other]}`, () => pick(other), "link", `step to ${wanted}`),
        outside,
      ),
      ...changes,
    ];
  };
  showTable(
    "steps",
    [["A step towards", "step"], ["leads to"], ...objectives.map(({ name }) => [name, "number"])],
    [...new Set(neighbours)].map(step),
  );
}

function showComparison() {
  const rows = rowsSideBySide();
  const heading = (row) =>
    element(
      "span",
      "",
      `Design ${designs.ids[row]}${row === choice.row ? " ◆" : ""}`,
      selection.compared.includes(row) ? removeButton(`design ${designs.ids[row]}`, () => compare(row)) : "",
    );
  const state = report.baseline_feasible
    ? ""
    : report.baseline.rows[0]?.[objectives[0].place] === null
      ? ", no result"
      : ", infeasible";
  const all = [
    ...report.baseline.rows.map((values) => ({ heading: `Baseline${state}`, values })),
    ...rows.map((row) => ({ heading: heading(row), values: designs.rows[row] })),
  ];
  byId("comparison").closest("section").hidden = all.length < 2;
  const cell = (column, { values }, at) => {
    const value = values[column.place],
      change = at ? changeOf(column, all[0].values[column.place], value) : "";
    return element("span", "", cellOf(column, value), element("small", "", change));
  };
  const everything = having("objective", "variable", "constraint", "output").filter((column) => !isRepeated(column) && !isOnlyByCase(column));
  const leftOut = everything.slice(MOST_TABLE_COLUMNS).length + report.columns_left_out;
  const lines = everything
    .slice(0, MOST_TABLE_COLUMNS)
    .map((column) => [titleOf(column), ...all.map((each, at) => cell(column, each, at))]);
  showTable("comparison", [[""], ...all.map((each) => [each.heading])], lines);
  setText(
    "comparison-note",
    sentences(
      `Changes are from the first column${report.baseline.ids.length ? ", your first initial design" : ""}.`,
      leftOut && `There is no room for ${counted(leftOut, "more value")}, which paretolab export gives with --id.`,
    ),
  );
}
