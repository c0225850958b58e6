// What the run shows beyond its front: trends, bounds, constraints, sensitivities, failures and trust.

const MOST_TRENDS = 24,
  MOST_BOUNDS = 8,
  MOST_BARS = 6,
  MOST_EXAMPLES = 8;
// Only a bound that this share of the front lies on is worth widening.
const PRESSING = 0.1;
const pressing = report.bounds.filter((bound) => bound.designs >= PRESSING * allRows.length);
const listed = (words) =>
  words.length > 1 ? `${words.slice(0, -1).join(", ")} and ${words.at(-1)}` : words[0];
const paragraph = (words, className = "") => element("p", className, words);

// A small plot of one variable against one objective. It spans the variable's bounds.
function trendOf(column, along, layers) {
  const [width, height, left, top, bottom] = [240, 150, 58, 22, 22];
  const [across, up] = [along, column].map((each) => axisOf(each, each.place, layers));
  const x = (row) => left + 4 + across.share(row[along.place]) * (width - left - 12);
  const y = (share) => top + 4 + (1 - share) * (height - top - bottom - 8);
  const dots = ({ look, rows }) =>
    drawing("path", {
      class: look,
      stroke: markerOf(look).color,
      "stroke-width": LOOKS[look].size * 0.55,
      "stroke-linecap": "round",
      d: thinned(
        rows.filter(
          (row) => row[along.place] !== null && row[column.place] !== null && Math.abs(across.share(row[along.place]) - 0.5) < 0.51,
        ),
        400,
      )
        .map((row) => `M${x(row).toFixed(1)} ${y(up.share(row[column.place])).toFixed(1)}h0`)
        .join(""),
    });
  const text = (words, atX, atY, anchor, className = "note") =>
    drawing("text", { x: atX, y: atY, class: className, style: `text-anchor: ${anchor}` }, words);
  const ticks = column.labels?.length <= 6 ? [...column.labels.keys()] : [up.low, up.high];
  return drawing(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, class: "trend" },
    drawing("rect", { x: left, y: top, width: width - left - 4, height: height - top - bottom }),
    text(shortened(titleOf(column), 26), left, 14, "start", "name"),
    ...ticks.map((value) => text(shortened(endText(up, value), 8), left - 4, y(up.share(value)) + 3, "end")),
    text(endText(across, across.low), left, height - 8, "start"),
    text(endText(across, across.high), width - 4, height - 8, "end"),
    ...layers.map(dots),
  );
}

function showTrends(layers) {
  const along = selection.along,
    free = variables.filter(({ ends, order }) => !order && ends[0] < ends[1]);
  byId("trends").closest("section").hidden = !report.feasible || !free.length;
  byId("trends").replaceChildren(
    ...free.slice(0, MOST_TRENDS).map((column) => trendOf(column, along, layers)),
  );
  setText(
    "trends-note",
    `Across: ${titleOf(along)}. Each plot spans its variable's bounds.${free.length > MOST_TRENDS ? ` These are the first ${MOST_TRENDS}.` : ""}`,
  );
}

function boundText({ column, upper }) {
  return `the ${upper ? "upper" : "lower"} bound of ${columns[column].name}`;
}

function showBounds() {
  const line = ({ column, upper, designs: count }) => [
    columns[column].name,
    `${upper ? "upper" : "lower"}, ${roundQuantityOf(columns[column], columns[column].ends[Number(upper)])}`,
    `${whole(count)} of ${whole(allRows.length)}`,
  ];
  showTable(
    "bounds",
    [["Variable"], ["Bound"], ["Designs on it", "number"]],
    report.bounds.slice(0, MOST_BOUNDS).map(line),
    report.feasible ? "No design of the front lies on a bound." : "",
  );
  if (report.bounds.length > MOST_BOUNDS)
    byId("bounds").append(paragraph(`Designs lie on ${counted(report.bounds.length - MOST_BOUNDS, "more bound")}, but no more than on these.`, "muted"));
  if (report.feasible && !pressing.length) return;
  byId("bounds").append(
    paragraph(
      report.feasible
        ? "Better designs may lie beyond these. Where you are free to, widen the bound in the problem, and go on from what is known:"
        : "Ease a limit or widen the bounds in the problem, and go on from what is known:",
    ),
    commandOf(commands.widen),
  );
}

// The range of the elements that govern a limit on an array, if the page has every design's.
function worstElementsText(limit) {
  const worst = allRows.map((row) => worstElementOf(row, limit));
  if (!worst.every((each) => each?.subject && each.subject === worst[0].subject && each.value !== null)) return "";
  const range = new Set(rangeOf(worst.map(({ value }) => value)).map((value) => brief(value)));
  return `${withUnit({ unit: plotsNamed(worst[0].subject)[0]?.[1].plot.unit }, [...range].join(" to "))}, at the worst element`;
}

function showConstraints() {
  const values = ({ name, names }) =>
    names.length > 1 || having("blank").some((column) => column.name === names[0])
      ? worstElementsText(name)
      : columns
          .filter((column) => column.name === names[0] && column.role !== "extreme" && !isRepeated(column) && !column.order)
          .map((column) => {
            const places = column.extremes ?? [column.place];
            const [low, high] = rangeOf(allRows.flatMap((row) => places.map((place) => designs.rows[row][place])));
            return low === high
              ? quantityOf(column, low)
              : `${cellOf(column, low)} to ${quantityOf(column, high)}`;
          })
          .join("");
  const line = (each) => [
    each.name,
    ...(report.feasible
      ? [
          each.active === null
            ? "an equality"
            : each.active
              ? element("b", "", `for ${whole(each.active)} of ${whole(allRows.length)}`)
              : "no",
        ]
      : []),
    allRows.length ? values(each) : "",
    each.broken === null ? "–" : percent(each.broken),
  ];
  const headings = [
    ["Constraint"],
    ...(report.feasible ? [["Active"]] : []),
    [report.feasible ? "On the front" : "In the closest designs"],
    ["Broken by", "number"],
  ];
  showTable("constraints", headings, report.constraints.map(line), "The problem has no constraints.");
  if (report.constraints.length)
    byId("constraints").append(
      paragraph(
        `${report.feasible ? "Active means within 1% of the limit. " : ""}The last column is the share of the evaluated designs.`,
        "muted",
      ),
    );
}

function showSensitivities() {
  const part = ({ explained, shares }, at) => {
    const title = element("h3", "", objectives[at].name);
    if (!shares) {
      const why =
        explained === null
          ? "Not estimated: that takes 30 different designs, and 2 to 50 variables."
          : `Not shown: a surrogate explains only ${percent(explained)} of its variation in designs that it has not seen.`;
      return element("div", "", title, paragraph(why, "muted"));
    }
    const ranked = variables
      .filter(({ place }) => shares[place] >= 0.01)
      .sort((a, b) => shares[b.place] - shares[a.place]);
    const line = ({ name, place }) =>
      element(
        "tr",
        "",
        element("td", "", name),
        element("td", "text", bar(shares[place])),
        element("td", "number", `${Math.round(100 * shares[place])}%`),
      );
    return element(
      "div",
      "",
      title,
      element("table", "", ...ranked.slice(0, MOST_BARS).map(line)),
      paragraph(ranked.length > MOST_BARS ? `${counted(ranked.length - MOST_BARS, "more variable")} with 1% or more.` : "", "muted"),
      paragraph(
        `The surrogate explains ${Math.floor(100 * explained)}% in designs that it has not seen.`,
        "muted",
      ),
    );
  };
  byId("sensitivities").closest("section").hidden = report.sensitivities.every(
    ({ explained }) => explained === null,
  );
  byId("sensitivities").replaceChildren(...report.sensitivities.map(part));
}

function bar(share) {
  const made = element("div", "bar");
  made.style.width = `${100 * share}%`;
  return made;
}

function placeText({ column: place, low, high, among, inside, others }) {
  const column = columns[place],
    text = (value) => roundQuantityOf(column, value);
  const where = among.length
    ? listed(among.map(text)).replace(/ and (?!.* and )/, " or ")
    : low === high
      ? text(low)
      : `from ${text(low)} to ${text(high)}`;
  return `${inside < 1 ? percent(inside) : "All"} have ${column.name} ${where}, against ${percent(others)} of the working designs.`;
}

function showFailureGroups() {
  const group = ({ count, kind, cause, reason, designs: failed, places }) => {
    const some = variables.slice(0, 12),
      examples = failed.rows.slice(0, MOST_EXAMPLES);
    const lines = examples.map((values, at) => [
      String(failed.ids[at]),
      ...some.map((column) => cellOf(column, values[column.place])),
    ]);
    const details = element(
      "details",
      "",
      element("summary", "", cause),
      scrolling("The failed designs", table([["id", "number"], ...some.map((column) => [titleOf(column), "number"])], lines)),
      paragraph(count > examples.length || some.length < variables.length ? "paretolab export --what all has all these designs, with every variable." : "", "muted"),
      element("pre", "", reason),
    );
    const where = places.length
      ? places.map((place) => element("div", "", placeText(place)))
      : [
          element(
            "span",
            "muted",
            count < 3
              ? "Too few to tell. Open the reason for the designs."
              : `In no narrow range of any one variable${variables.some((each) => each.order) ? "; orders were not looked at" : ""}.`,
          ),
        ];
    return [whole(count), kind, details, element("div", "", ...where)];
  };
  const rest = scene.status.failures - report.failure_groups.reduce((sum, { count }) => sum + count, 0);
  byId("failures").closest("section").hidden = !scene.status.failures;
  showTable(
    "failures",
    [["Count", "number"], ["Kind"], ["Reason", "words"], ["Where", "words"]],
    report.failure_groups.map(group),
    "",
  );
  byId("failures").append(
    paragraph(
      `${rest ? `${whole(rest)} more have other reasons. ` : ""}If the cause has passed: ${commandText(commands.retry)}`,
      "muted",
    ),
  );
}

function trendText() {
  const { verdict, last, gain, newcomers } = report.trend,
    single = objectives.length === 1;
  if (verdict === "complete") return ["Every possible design has been evaluated.", "The front is exact."];
  if (!report.feasible)
    return [
      "Nothing feasible was found.",
      "A longer run may find something, but the constraints may also be impossible to meet.",
    ];
  if (verdict === "unknown") return ["It is too early to tell how good this is.", ""];
  const change =
    gain === null
      ? "brought the first feasible design"
      : `${single ? "improved the best value" : "raised the hypervolume"} by ${gain < 1e-4 ? "less than 0.01%" : percent(gain)}`;
  const found = single
    ? ""
    : `, and found ${whole(newcomers)} of the front's ${counted(allRows.length, "design")}`;
  const facts = `The last ${counted(last, "evaluation")} ${change}${found}.`,
    what = single ? "best value" : "front";
  if (verdict === "improving") return [`The ${what} was still improving at the end.`, facts];
  return [`The ${what} had levelled off.`, `${facts} That does not prove that nothing better exists.`];
}

function noiseText() {
  const measured = Object.keys(report.remeasured).length;
  if (!measured)
    return [
      "With noise, the front's values are lucky draws.",
      "Its designs are those that happened to measure best, so their true values are probably worse.",
    ];
  const rest = measured < allRows.length ? " The others are still single, lucky draws." : "";
  const faults = ["dominated", "infeasible"].flatMap((fault) => {
    const count = allRows.filter((row) => faultOf(row) === fault).length;
    return count ? [`${whole(count)} ${count === 1 ? "is" : "are"} ${fault}`] : [];
  });
  const verdict = faults.length ? ` By their means, ${listed(faults)}.` : "";
  return [
    `${whole(measured)} of the front's ${counted(allRows.length, "design")} were measured again.${verdict}`,
    `They are shown by their means.${faults.length ? " Those that fall short are marked, and come last." : ""}${rest}`,
  ];
}

function showTrust() {
  const statement = ([claim, facts]) => element("p", "", element("b", "", claim), " ", facts);
  const parts = [statement(trendText())];
  if (report.trend.verdict !== "complete")
    parts.push(paragraph("To go on with this run:"), commandOf(commands.extend));
  if (report.noisy && report.feasible) {
    parts.push(
      statement(noiseText()),
      paragraph("To measure them again, for means with their errors:"),
      commandOf(commands.remeasure),
    );
  }
  parts.push(...[...report.discarded, ...report.trust, ...report.focus, ...report.checks].map((words) => paragraph(words)));
  if (report.trust.length)
    parts.push(paragraph("To evaluate one of them now, add its id to:"), commandOf(commands.evaluate));
  byId("trust").replaceChildren(...parts);
}

function infeasibleText() {
  const broken = allRows.length
    ? having("limit", "constraint").filter((column) => valueAt(0, column) > 0)
    : [];
  if (!broken.length) return whyNoFront(scene);
  return `No feasible design has been found. The closest breaks ${listed([...broken.slice(0, 4).map(({ name }) => name), ...(broken.length > 4 ? [`${broken.length - 4} more`] : [])])}.`;
}

// The few things to know before choosing, each linked to its section.
function showFindings() {
  const { status } = scene,
    warnings = [...report.no_effect, ...report.discarded, ...report.trust, ...report.focus],
    found = warnings.map((words) => ["warning", words, "trust"]);
  if (status.state !== "finished")
    found.push(["warning", "This run was not finished when the report was written.", "trust"]);
  if (!report.feasible) found.push(["warning", infeasibleText(), "constraints"]);
  else found.push([report.trend.verdict === "improving" ? "warning" : "", trendText()[0], "trust"]);
  if (report.noisy && report.feasible) found.push(["warning", noiseText()[0], "trust"]);
  if (pressing.length) {
    const words = pressing
      .slice(0, 3)
      .map(
        (each) =>
          boundText(each) +
          (allRows.length > 1 ? ` (${whole(each.designs)} of ${whole(allRows.length)})` : ""),
      );
    const more = pressing.length > 3 ? [`${pressing.length - 3} more`] : [];
    found.push([
      "warning",
      `The ${allRows.length > 1 ? "front presses" : "design lies"} on ${listed([...words, ...more])}.`,
      "bounds",
    ]);
  }
  const active = report.constraints.filter((each) => each.active).map(({ name }) => name);
  if (active.length)
    found.push([
      "",
      `Active: ${listed([...active.slice(0, 3), ...(active.length > 3 ? [`${active.length - 3} more`] : [])])}.`,
      "constraints",
    ]);
  if (status.failures) {
    const share = status.failures / status.evaluations;
    found.push([
      share >= 0.1 ? "warning" : "",
      `${whole(status.failures)} of ${counted(status.evaluations, "evaluation")} failed.`,
      "failures",
    ]);
  }
  byId("findings").replaceChildren(
    ...found.map(([kind, words, id]) =>
      element("li", kind, jumpTo(words, id)),
    ),
  );
  const studied = [...new Map(report.studies.map((study) => [study.id, study])).values()];
  // A design that this page lacks has no card, so its study is linked directly.
  const link = ({ id, path }) =>
    rowsById.has(id) ? button(`design ${id}`, () => pick(rowsById.get(id)), "link studied") : linkTo(`design ${id}`, path);
  if (studied.length)
    byId("findings").append(
      element("li", "", "Tolerances were tried for ", ...studied.flatMap((study, at) => [at ? ", " : "", link(study)]), "."),
    );
}
