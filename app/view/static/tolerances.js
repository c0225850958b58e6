// A tolerance study's findings, on its own page and in the report of the design's run.

const tolerancesText = ({ tolerances }) =>
  Object.entries(tolerances)
    .map(([name, size]) => `${name} ± ${size}`)
    .join(", ");
// Only all is 100%.
const shareOf = ({ passed, samples }) => `${brief(Math.min((100 * passed) / samples, passed < samples ? 99.9 : 100), 3)}%`;

// `unitOf` gives a result's unit by its name. The results of broken limits come first.
function scatterTable({ scatter, breaking }, unitOf) {
  const title = (name) => titleOf({ name, unit: unitOf(name) });
  const broken = (name) => element("span", "cost", title(name), element("div", "", `breaks ${breaking[name].join(" and ")}`));
  const line = ([name, { nominal, sd, low, high, causes }]) => [
    Object.hasOwn(breaking, name) ? broken(name) : title(name),
    nominal === null ? "–" : brief(nominal, 5),
    brief(sd, 3),
    `${brief(low, 5)} to ${brief(high, 5)}`,
    Object.entries(causes)
      .map(([cause, share]) => `${cause} ${Math.round(100 * share)}%`)
      .join(", ") || (sd ? "no single tolerance, or too few samples to tell" : "it does not vary"),
  ];
  const numbers = ["Nominal", "Standard deviation", "Among the samples"].map((words) => [words, "number"]);
  return table([["Result"], ...numbers, ["Share of its variance"]], Object.entries(scatter).map(line));
}

function toleranceParts(findings, unitOf) {
  const [passing, ...rest] = findings.verdict;
  const scatter = (words, trial) => [
    element("h3", "", words),
    scrolling(words, scatterTable(trial, unitOf)),
  ];
  return [
    element("p", "muted", `Tolerances, uniform within: ${tolerancesText(findings)}`),
    element("p", "", element("b", "", passing)),
    ...rest.map((words) => element("p", "", words)),
    ...scatter("Around the given design", findings.given),
    ...(findings.proposal ? scatter("Around the proposed design", findings.proposal) : []),
  ];
}
