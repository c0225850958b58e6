"""Weight vectors on the unit simplex."""

import itertools
import math

import numpy as np

from paretolab.common.util.arrays import Floats


def lattice(objectives: int, divisions: int) -> Floats:
    """Every vector of multiples of 1/divisions that sums to 1."""
    places = divisions + objectives - 1
    bars = np.array(list(itertools.combinations(range(places), objectives - 1)), dtype=float)
    return np.asarray((np.diff(bars, prepend=-1, append=places) - 1) / divisions, dtype=float)


def spread(objectives: int, count: int) -> Floats:
    """Exactly `count` well-spread vectors: the corners first, or the centre if there is one."""
    if objectives == 1 or count == 1:
        return np.full((count, objectives), 1 / objectives)
    divisions = 1
    while math.comb(divisions + objectives - 1, objectives - 1) < count:
        divisions += 1
    candidates = lattice(objectives, divisions)
    chosen = []
    distance = np.full(len(candidates), np.inf)
    for _ in range(count):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.square(candidates - candidates[chosen[-1]]).sum(axis=1))
    return candidates[sorted(chosen)]
