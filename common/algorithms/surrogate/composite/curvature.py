"""A tree's slopes and curvature, from the slopes of its parts.

The parts are taken to be linear, as in the method of Gauss and Newton. So the curvature is that of
the squares and the extremes which fold them. An extreme's kinks are rounded off over a share of
the next step, or a descent would zigzag across them.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from paretolab.common.algorithms.surrogate.composite.trees import OPERATIONS, is_square
from paretolab.common.algorithms.surrogate.output import TINY
from paretolab.common.problem.expressions import Nested
from paretolab.common.util.arrays import Floats

ROUNDED = 0.5  # the share of a step
DIFFERENCE = 1e-6  # of an argument's size, over which an operation's slope is taken


def _flat(_: Floats) -> float:
    return 0.0


class Expansion(NamedTuple):
    """Values near some designs. Their axes are the designs and the elements."""

    values: Floats
    slopes: Floats  # with the variables as a further, first axis
    # For a weight of each value, each design's matrix of the weighted sum's second derivatives.
    curvature: Callable[[Floats], Floats | float] = _flat


def expansion_of(node: Nested, parts: Mapping[str, Expansion], steps: Floats) -> Expansion:
    """`steps` are the lengths of the designs' next steps."""
    if isinstance(node, str):
        return parts[node]
    if isinstance(node, float):
        size = len(next(iter(parts.values())).slopes)
        return Expansion(np.full((len(steps), 1), node), np.zeros((size, len(steps), 1)))
    operation = node[0]
    inner = [expansion_of(each, parts, steps) for each in node[1:]]
    if is_square(node):
        return _square(inner[0])
    match operation:
        case "total":
            return _total(inner[0])
        case "largest":
            return _largest(inner[0], steps)
        case "max":
            return _greatest(inner, steps)
        case "min":
            return _negated(_greatest([*map(_negated, inner)], steps))
        case "abs":
            return _absolute(inner[0], steps)
        case "hypot":
            return _smooth("sqrt", [_smooth("sum", [*map(_square, inner)])])
    return _smooth(operation, inner)


def _negated(inner: Expansion) -> Expansion:
    return Expansion(-inner.values, -inner.slopes, lambda weights: inner.curvature(-weights))


def _total(inner: Expansion) -> Expansion:
    values, slopes = (each.sum(axis=-1, keepdims=True) for each in (inner.values, inner.slopes))
    return Expansion(values, slopes, inner.curvature)


def _square(inner: Expansion) -> Expansion:
    def curvature(weights: Floats) -> Floats:
        own = _products(inner.slopes, 2 * weights)
        return own + inner.curvature(2 * weights * inner.values)

    return Expansion(np.square(inner.values), 2 * inner.values * inner.slopes, curvature)


def _partial_slopes(operation: str, arguments: list[Floats]) -> list[Floats | float]:
    """How an operation changes with each of its arguments."""
    if operation in ("Add", "sum"):  # differences would lose a small term beside a large one
        return [1.0] * len(arguments)
    if operation == "Sub":
        return [1.0, -1.0]
    function = OPERATIONS[operation]
    slopes: list[Floats | float] = []
    for place, argument in enumerate(arguments):
        change = DIFFERENCE * abs(argument) + TINY
        above = function(*arguments[:place], argument + change, *arguments[place + 1 :])
        below = function(*arguments[:place], argument - change, *arguments[place + 1 :])
        slopes.append(np.nan_to_num((above - below) / (2 * change), posinf=0.0, neginf=0.0))
    return slopes


def _smooth(operation: str, inner: list[Expansion]) -> Expansion:
    arguments = [each.values for each in inner]
    pairs = list(zip(inner, _partial_slopes(operation, arguments), strict=True))

    def curvature(weights: Floats) -> Floats | float:
        return sum(each.curvature(weights * factor) for each, factor in pairs)

    slopes = sum(each.slopes * factor for each, factor in pairs)
    return Expansion(OPERATIONS[operation](*arguments), np.asarray(slopes), curvature)


def _largest(inner: Expansion, steps: Floats) -> Expansion:
    """Of the elements."""
    return _rounded(
        inner.values[:, None],
        inner.slopes[:, :, None],
        lambda weights: inner.curvature(weights[:, 0]),
        steps,
    )


def _greatest(inner: list[Expansion], steps: Floats) -> Expansion:
    """Of several arguments, element by element."""

    def curvature(weights: Floats) -> Floats | float:
        return sum(each.curvature(weights[..., place]) for place, each in enumerate(inner))

    values = np.stack(np.broadcast_arrays(*(each.values for each in inner)), axis=-1)
    slopes = np.stack(np.broadcast_arrays(*(each.slopes for each in inner)), axis=-1)
    return _rounded(values, slopes, curvature, steps)


def _absolute(inner: Expansion, steps: Floats) -> Expansion:
    """The greatest of a value and its negative, in closed form, since arrays often have it."""
    steepness = np.sqrt(np.einsum("vde,vde->de", inner.slopes, inner.slopes))
    softness = ROUNDED * steps[:, None] * steepness + TINY
    signs = np.tanh(inner.values / softness)

    def curvature(weights: Floats) -> Floats:
        own = _products(inner.slopes, weights * (1 - np.square(signs)) / softness)
        return own + inner.curvature(weights * signs)

    return Expansion(abs(inner.values), signs * inner.slopes, curvature)


def _rounded(
    values: Floats, slopes: Floats, inner: Callable[[Floats], Floats | float], steps: Floats
) -> Expansion:
    """The maximum along a further, last axis, with the slopes and curvature of a soft one."""
    leading = np.argsort(values, axis=-1)[..., -2:]
    steepness = np.linalg.norm(np.take_along_axis(slopes, leading[None], axis=-1), axis=0)
    softness = ROUNDED * steps[:, None, None] * steepness.max(axis=-1, keepdims=True) + TINY
    top = values.max(axis=-1, keepdims=True)
    shares = np.exp(np.maximum((values - top) / softness, -50))
    shares /= shares.sum(axis=-1, keepdims=True)
    mean_slopes = np.einsum("vdek,dek->vde", slopes, shares)

    def curvature(weights: Floats) -> Floats:
        weighted = weights[..., None] * shares
        own = _products(slopes - mean_slopes[..., None], weighted / softness)
        return own + inner(weighted)

    return Expansion(top[..., 0], mean_slopes, curvature)


def _products(slopes: Floats, weights: Floats) -> Floats:
    """Each design's weighted sum of its slopes' outer products. What is concave counts as flat."""
    scaled = slopes * np.sqrt(np.maximum(weights, 0))
    by_design = scaled.reshape(*scaled.shape[:2], -1).transpose(1, 0, 2)
    return by_design @ by_design.transpose(0, 2, 1)
