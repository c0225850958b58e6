// Predicts results from the run's evaluations. analysis/prediction.py has the same rules, and
// common/algorithms/surrogate/gaussian_process.py the same kernel.

const JITTER = 1e-10;
const dot = (one, other) => one.reduce((sum, each, at) => sum + each * other[at], 0);
const squaredDistance = (one, other) => one.reduce((sum, each, at) => sum + (each - other[at]) ** 2, 0);

// A design's values, as the page has them, in the coordinates of the processes.
function pointOf({ numbers, levels }, values) {
  const share = ({ column, start, width }) => {
    const value = values[column];
    return value === null ? 0.5 : ((columns[column].log ? Math.log(value) : value) - start) / width;
  };
  return [
    ...numbers.map((axis) => share(axis) - 0.5),
    ...levels.map(([column, level]) => (values[column] === level ? 0.5 : 0)),
  ];
}

function featuresOf({ numbers }, point) {
  const logs = point.map((value, at) => {
    const origin = numbers[at]?.log_origin;
    return origin ? Math.log1p((value + 0.5) / origin) / Math.log1p(1 / origin) - 0.5 : value;
  });
  return { point, logs, squares: point.slice(0, numbers.length).map((value) => value ** 2) };
}

function kernel({ weights, lengths }, one, other) {
  const scaled = one.point.reduce((sum, each, at) => sum + ((each - other.point[at]) / lengths[at]) ** 2, 0);
  const distance = Math.sqrt(5 * scaled),
    product = dot(one.point, other.point);
  return (
    weights[0] * (1 + distance + distance ** 2 / 3) * Math.exp(-distance) +
    weights[1] * (product + 1) +
    weights[2] * dot(one.squares, other.squares) +
    weights[3] * (dot(one.logs, other.logs) + 1) +
    weights[4] * product ** 2
  );
}

// Solves a lower triangular system, of which `factor` may have only the first rows.
function solved(factor, column) {
  const found = [];
  for (const row of factor) found.push((column[found.length] - dot(found, row)) / row[found.length]);
  return found;
}

// The lower Cholesky factor of the known designs' kernel, with more jitter until there is one.
function factorOf(model, known, jitter = JITTER) {
  const diagonal = known.map((each) => kernel(model, each, each));
  const added = model.weights[5] + (jitter * diagonal.reduce((sum, each) => sum + each)) / known.length;
  const factor = [];
  for (const [at, features] of known.entries()) {
    const earlier = known.slice(0, at).map((other) => kernel(model, features, other));
    const row = solved(factor, earlier),
      rest = diagonal[at] + added - dot(row, row);
    if (!(rest > 0) && jitter < 1) return factorOf(model, known, 100 * jitter);
    factor.push([...row, Math.sqrt(rest)]);
  }
  return factor;
}

function isUnlikeAny(sliders, values, point) {
  const nearest = (points) => Math.min(...points.map((other) => squaredDistance(point, other)));
  const isUnseen = ([column, positions]) => values[column] !== null && !positions.includes(values[column]);
  return nearest(sliders.failed) < nearest(sliders.points) || Object.entries(sliders.known_choices).some(isUnseen);
}

// { value, deviation }, or null where it is withheld.
function predicted(sliders, model, values) {
  const point = pointOf(sliders, values);
  if (isUnlikeAny(sliders, values, point)) return null;
  model.known ??= model.rows.map((row) => featuresOf(sliders, sliders.points[row]));
  model.factor ??= factorOf(model, model.known);
  const own = featuresOf(sliders, point),
    column = model.known.map((other) => kernel(model, own, other));
  const mean = Math.min(Math.max(model.centre + dot(column, model.alpha), model.range[0]), model.range[1]);
  const prior = kernel(model, own, own),
    whitened = solved(model.factor, column);
  const unexplained = Math.max(prior - dot(whitened, whitened), JITTER * prior);
  const deviation = model.widening * Math.sqrt(model.variance * (unexplained + model.weights[5]));
  if (!(deviation <= model.most_deviation)) return null;
  const [side, origin] = model.warp,
    unwarped = (z) => (side ? origin + side * Math.exp(side * z) : z);
  const value = unwarped(mean),
    ends = [-2, 2].map((count) => Math.abs(unwarped(mean + count * deviation) - value));
  const stated = Math.max(...ends) / 2;
  return stated <= model.most_stated ? { value, deviation: stated } : null;
}
