// Whether a design that was not evaluated would meet its constraints. problem/expressions.py has the same functions.

const ROUNDING = 1e-12;
const total = (...terms) => terms.reduce((sum, term) => sum + term, 0);
// Those that `Math` lacks, or has otherwise.
const FUNCTIONS = {
  Add: total,
  Sub: (a, b) => a - b,
  Mult: (a, b) => a * b,
  Div: (a, b) => a / b,
  FloorDiv: (a, b) => Math.floor(a / b),
  Mod: (a, b) => a - b * Math.floor(a / b),
  Pow: Math.pow,
  USub: (a) => -a,
  UAdd: total,
  sum: total,
  count: (...terms) => total(...terms.map((term) => Math.abs(Math.sign(term)))),
  radians: (a) => (a * Math.PI) / 180,
  degrees: (a) => (a * 180) / Math.PI,
  round: (a) => (Math.abs(a % 1) === 0.5 ? 2 * Math.round(a / 2) : Math.round(a)),
};
// From the best to the worst, each with its class.
const VERDICTS = [
  ["holds", "muted"],
  ["probably holds", "muted"],
  ["not known here", "muted"],
  ["may be broken", "cost"],
  ["probably broken", "cost"],
  ["broken", "cost"],
];
const [HOLDS, PROBABLY_HOLDS, NOT_KNOWN, MAY_BE_BROKEN, PROBABLY_BROKEN, BROKEN] = VERDICTS.keys();

function workedOut(term, valueOf) {
  if (typeof term === "number") return term;
  if (typeof term === "string") return valueOf(term);
  const [name, ...parts] = term;
  return (FUNCTIONS[name] ?? Math[name])(...parts.map((part) => workedOut(part, valueOf)));
}

// Gives a name's value in one load case, or NaN. `resultOf` gives a predicted result's.
function valuesInCase(values, place, resultOf) {
  const { sliders } = report;
  const known = new Map(Object.entries(sliders.constants[place]));
  for (const { name, labels, place: at } of variables)
    known.set(name, values[at] === null ? NaN : Number(labels?.[values[at]] ?? values[at]));
  const valueOf = (name) => {
    if (known.has(name)) return Number(known.get(name));
    const isCombined = sliders.combined.includes(name);
    if (Object.hasOwn(sliders.derived, name)) known.set(name, isCombined ? NaN : workedOut(sliders.derived[name], valueOf));
    const ofCase = !isCombined && columns.find(({ case: own }) => own?.[0] === name && own[1] === report.cases[place]);
    return known.get(name) ?? resultOf(ofCase ? ofCase.name : name);
  };
  return valueOf;
}

// `predictions` has { value, deviation } by name. Each in turn is moved by its two deviations.
function verdictInCase([low, high], values, place, predictions) {
  const needed = new Set();
  const excess = (moved, deviations) => {
    const resultOf = (name) => {
      const found = predictions.get(name);
      needed.add(name);
      return found ? found.value + (name === moved ? deviations * found.deviation : 0) : NaN;
    };
    const [one, other] = [low, high].map((side) => workedOut(side, valuesInCase(values, place, resultOf)));
    return one - other - ROUNDING * Math.abs(other);
  };
  const usual = excess();
  if (Number.isNaN(usual)) return NOT_KNOWN;
  if (!needed.size) return usual > 0 ? BROKEN : HOLDS;
  if (usual > 0) return PROBABLY_BROKEN;
  const rises = [...needed].map((name) => Math.max(0, excess(name, -2) - usual, excess(name, 2) - usual));
  return usual + Math.hypot(...rises) <= 0 ? PROBABLY_HOLDS : MAY_BE_BROKEN;
}

// The place in VERDICTS of the worst of its parts and cases.
function verdictOn({ sides }, values, predictions) {
  const cases = [...report.sliders.constants.keys()];
  const verdicts = sides.flatMap((pair) => cases.map((place) => verdictInCase(pair, values, place, predictions)));
  return verdicts.length ? Math.max(...verdicts) : NOT_KNOWN;
}
