// A tolerance study's findings, on its own page and in the report of the design's run.

const MOST_SCATTERS = 20;
const tolerancesText = ({ tolerances }) =>
  Object.entries(tolerances)
    .map(([name, size]) => `${name} ± ${size}`)
    .join(", ");
const shareOf = ({ passed, samples }) => `${brief((100 * passed) / samples, 3)}%`;

// `unitOf` gives a result's unit by its name.
function scatterTable({ scatter }, unitOf) {
  const line = ([name, { nominal, sd, low, high, causes }]) => [
    titleOf({ name, unit: unitOf(name) }),
    nominal === null ? "–" : brief(nominal, 5),
    brief(sd, 3),
    `${brief(low, 5)} to ${brief(high, 5)}`,
    Object.entries(causes)
      .map(([cause, share]) => `${cause} ${Math.round(100 * share)}%`)
      .join(", ") || (sd ? "no single tolerance, or too few samples to tell" : "it does not vary"),
  ];
  const numbers = ["Nominal", "Standard deviation", "Among the samples"].map((words) => [words, "number"]);
  return table(
    [["Result"], ...numbers, ["Share of its variance", "words"]],
    Object.entries(scatter).slice(0, MOST_SCATTERS).map(line),
  );
}

function toleranceParts(findings, unitOf) {
  const [passing, ...rest] = findings.verdict;
  const scatter = (words, trial) => [
    element("h3", "", words),
    element("div", "scroll", scatterTable(trial, unitOf)),
  ];
  return [
    element("p", "muted", `Tolerances, uniform within: ${tolerancesText(findings)}`),
    element("p", "", element("b", "", passing)),
    ...rest.map((words) => element("p", "", words)),
    ...scatter("Around the given design", findings.given),
    ...(findings.proposal ? scatter("Around the proposed design", findings.proposal) : []),
  ];
}
