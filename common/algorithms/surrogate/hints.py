"""Lets results of a cheaper or an earlier version of a problem teach a process its shape.

They are scaled to the real results, and join them as points of a neighbouring layer. The process
then learns from both how closely the layers agree.
"""

import numpy as np

from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.surrogate.features import Encoder, Features
from paretolab.common.algorithms.surrogate.output import Output, typical_error
from paretolab.common.algorithms.surrogate.warping import penalties
from paretolab.common.pareto.population import Population
from paretolab.common.problem.filters import Filters
from paretolab.common.util.arrays import Floats, Indices

FEWEST_HINTS = 5
FITTED_ROWS = 120  # for the hyperparameters, of which up to half are real results
# Hints are not used for an output unless they rank its real values at least this well.
LEAST_AGREEMENT = 0.3
BRED_FROM = 30  # the best hints, from which candidates are bred too
LAYER = 1  # in which the `Encoder` puts them. Real results lie in layer 0


def best_hinted(hints: Population, focus: Filters) -> Floats:
    """The designs that the hints find best within the focus."""
    if not hints:
        return hints.X
    return hints.X[best_first(focus.as_constraints(hints), BRED_FROM)]


def with_hints(
    plain: Output,
    encode: Encoder,
    X: Floats,
    y: Floats,
    hinted_X: Floats,
    hinted_y: Floats,
    is_constraint: bool,
) -> Output:
    """An output that draws on the hints too, or `plain` if that predicts the real values better."""
    is_usable = np.isfinite(hinted_y)
    if is_usable.sum() < FEWEST_HINTS or not plain.process:
        return plain
    is_usable[is_usable] = ~penalties(hinted_y[is_usable])
    rows = encode(hinted_X[is_usable], LAYER)
    values = hinted_y[is_usable]
    alone = Output(rows, values, _spread(len(values), FITTED_ROWS // 2), encode.variable_of, False)
    expected = alone.lower_bound(encode(X, LAYER), 0.0)
    if not np.ptp(expected) or _agreement(expected, y) < LEAST_AGREEMENT:
        return plain
    slope, offset = np.polyfit(expected, y, 1)
    real = _spread(len(y), FITTED_ROWS // 2)
    fitted = np.append(_spread(len(values), FITTED_ROWS - len(real)), len(values) + real)
    both = Output(
        _joined(rows, encode(X)),
        np.append(slope * values + offset, y),
        fitted,
        encode.variable_of,
        is_constraint,
    )
    both.left_out = both.left_out[len(values) :]
    return both if typical_error(both.left_out, y) < typical_error(plain.left_out, y) else plain


def _spread(count: int, most: int) -> Indices:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(np.int64))


def _agreement(expected: Floats, y: Floats) -> float:
    """Spearman's correlation."""
    return float(np.corrcoef(expected.argsort().argsort(), y.argsort().argsort())[0, 1])


def _joined(first: Features, second: Features) -> Features:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Features(*map(np.vstack, pairs))
