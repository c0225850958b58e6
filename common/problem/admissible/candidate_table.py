"""A table of candidates: the only designs that may be evaluated."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.admissible.admissibility import Admissibility
from paretolab.common.problem.space import first_occurrences
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.tables.table import UsersTable
from paretolab.common.problem.variables import Domain
from paretolab.common.util.arrays import Floats, Indices

NEIGHBOURS = 12  # among which a bred design looks for one that is not taken
# The search for neighbours may return one that is this share further than the nearest. In many
# variables an exact one would go through the whole table.
SLACK = 0.5
# A choice with more values is taken for a name, such as a part's number, and counts for little.
MOST_LEVELS = 32
NAME_WEIGHT = 0.01


def read_candidates(given: Any, spec: Spec, domains: Mapping[str, Domain]) -> Floats:
    """The different designs in a file, a data frame or dictionaries, in their order."""
    most = min(caps.CANDIDATES, caps.CANDIDATE_VALUES // len(spec.variables))
    if isinstance(given, Mapping) and all(np.ndim(column) for column in given.values()):
        raise InputError("Give the candidates as a data frame, or as a dictionary for each.")
    table = UsersTable(given, spec, domains, (), "Candidate", most)
    if not table.rows or len(table.rows) > most:
        name = Path(given).name if isinstance(given, str | os.PathLike) else "The table"
        count = f"more than {most:,}" if table.rows else "no"
        raise InputError(f"{name} has {count} candidates. Give it from 1 to {most:,}.")
    X = table.designs()
    return X[first_occurrences(X)]


class CandidateTable(Admissibility):
    """Makes each design the nearest candidate that meets the limits on the variables.

    Like a discrete `Space`, it can count and number its designs.
    """

    def __init__(self, spec: Spec, candidates: Floats, fixed: Floats | None = None) -> None:
        """`fixed` is a design with NaN for each variable in which a candidate may differ."""
        super().__init__(spec, self._nearest, is_costly=False)
        if fixed is not None:
            candidates = candidates[((candidates == fixed) | np.isnan(fixed)).all(axis=1)]
            if not len(candidates):
                raise InputError("No candidate has those fixed values. Fix other ones, or fewer.")
        violation = self.violation(candidates)
        if violation.min() > 0:
            broken = self.broken_limits(candidates[[violation.argmin()]])
            raise InputError(
                f"No candidate meets the limits on the variables. The closest breaks "
                f"{' and '.join(broken)}. Ease that, or add candidates."
            )
        self.X: Floats = candidates[violation == 0]
        self.size = len(self.X)

    def _nearest(self, X: Floats) -> tuple[Floats, str]:
        return self.X[self.neighbours(X, 1)[:, 0]], ""

    @property
    def moves_designs(self) -> bool:
        """True, since the nearest candidate may be far from a design."""
        return True

    def first_designs(self, X: Floats, rng: np.random.Generator) -> Floats:
        """Different candidates, each near one of these designs."""
        return self.children(X, X[:0], rng)

    def children(self, X: Floats, members: Floats, rng: np.random.Generator) -> Floats:
        """For each design a candidate near it, which is no member and is not taken by another."""
        taken = set(self.numbers_of(members).tolist())
        chosen = []
        for near in self.neighbours(X, NEIGHBOURS).tolist():
            options = [*near, *rng.integers(self.size, size=NEIGHBOURS).tolist()]
            chosen.append(next((each for each in options if each not in taken), near[0]))
            taken.add(chosen[-1])
        return self.X[chosen]

    def neighbours(self, X: Floats, count: int) -> Indices:
        """For each design the numbers of up to `count` candidates, nearest first."""
        ranks = list(range(1, min(count, self.size) + 1))
        points = self._points(self._spec.inputs.canonical(X))
        return np.asarray(self._tree.query(points, ranks, eps=SLACK)[1])

    def numbers_of(self, X: Floats) -> Indices:
        """The places of those designs that are candidates."""
        found = (self._numbers.get(design.tobytes()) for design in X)
        return np.array([number for number in found if number is not None], np.int64)

    def designs_numbered(self, numbers: Indices) -> Floats:
        """The candidates in these places."""
        return self.X[numbers]

    @functools.cached_property
    def _numbers(self) -> dict[bytes, int]:
        return {design.tobytes(): number for number, design in enumerate(self.X)}

    @functools.cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # slow to import

        return KDTree(self._points(self.X))

    def _points(self, X: Floats) -> Floats:
        """In shares of the ranges, where any two values of a choice are equally far apart."""
        space = self._space
        shares = space.to_search(X) / np.where(space.width > 0, space.width, 1)
        parts = [np.delete(shares, space.choices, axis=1)]
        for column in space.choices:
            levels = np.arange(space.upper[column] + 1)
            if len(levels) <= MOST_LEVELS:
                parts.append(0.5 * (X[:, [column]] == levels))
            else:
                parts.append(NAME_WEIGHT * shares[:, [column]])
        return np.hstack(parts)
