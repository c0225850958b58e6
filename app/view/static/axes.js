// What every plot in plain SVG shares.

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
