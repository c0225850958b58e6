"""A user's problem: a function with its variables, objectives and constraints."""

import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paretolab.common.errors import InputError
from paretolab.common.problem import validation
from paretolab.common.problem.context import CURRENT, Evaluation
from paretolab.common.problem.outputs import read_arrays, read_mapping
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.variables import Domain
from paretolab.common.util.arrays import Floats


class Problem:
    """What to optimise.

    Named form: give `variables`; `function(**values)` returns a mapping with every objective and
    constraint. Array form: give `bounds`; `function(x)` returns `f`, or `(f, g)` with constraints.
    With `vectorized`, the function takes many designs at once: columns by name, or an (n, d) array.

    A constraint holds when its value is at most 0; an equality when it is within `tolerance` of 0.
    In the array form the equalities are the last entries of `g`. `files` are the data files,
    folders or glob patterns that clients need, relative to the problem's own file.
    `keep_folders` keeps the working folders of successful evaluations too.
    """

    _warnings: tuple[str, ...] = ()  # about how it was declared
    _start_in: str | None = None  # the working folder that the problem's file or script chose

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        variables: Mapping[str, Domain] | None = None,
        bounds: tuple[ArrayLike, ArrayLike] | None = None,
        objectives: int | Sequence[str] | Mapping[str, str],
        constraints: int | Sequence[str] = 0,
        equalities: int | Sequence[str] = 0,
        tolerance: float | Mapping[str, float] = 1e-4,
        vectorized: bool = False,
        files: Sequence[str | os.PathLike[str]] = (),
        keep_folders: bool = False,
        name: str | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"A Problem's first argument must be a function, not {function!r}.")
        if (variables is None) == (bounds is None):
            raise InputError(
                "Give a Problem either variables={name: ...} or bounds=(lower, upper)."
            )
        declared = validation.from_bounds(bounds) if variables is None else variables
        self.function = function
        self.spec = Spec(
            name=name or str(getattr(function, "__name__", "problem")).strip("<>"),
            variables=validation.variables(declared),
            objectives=validation.objectives(objectives),
            constraints=validation.constraints(constraints, equalities, tolerance),
            vectorized=bool(vectorized),
        )
        validation.require_distinct(self.spec.names)
        self.variables = dict(declared)
        listed = [files] if isinstance(files, str | os.PathLike) else files
        self.files = [os.fspath(file) for file in listed]
        self.keep_folders = keep_folders
        self._named = variables is not None

    def __repr__(self) -> str:
        spec = self.spec
        return (
            f"<Problem {spec.name}: {len(spec.variables)} variables, "
            f"{len(spec.objectives)} objectives, {len(spec.constraints)} constraints>"
        )

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = np.array([(each.lower, each.upper) for each in self.spec.variables]).T
        return lower, upper

    def true_front(self, points: int = 1000) -> Floats | None:
        """About `points` points of the exact Pareto front, or None if it is not known."""
        return None

    def evaluate(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """Objectives (n, m) and constraints (n, k) of designs (n, d), as the user knows them."""
        designs = validation.stored_designs(self.variables, X)
        if self.spec.vectorized:
            return self._call(designs, Evaluation(0))
        F = np.empty((len(designs), len(self.spec.objectives)))
        G = np.empty((len(designs), len(self.spec.constraints)))
        for row, design in enumerate(designs):
            F[row], G[row] = self._call(design, Evaluation(row))
        return F, G

    def _as_evaluated(self, X: Floats) -> Floats:
        """The designs as the function will take them, if it cannot take every number."""
        return X

    def _call(self, stored: Floats, evaluation: Evaluation) -> tuple[Floats, Floats]:
        """Call the function once: on a stored design, or on a matrix of them if vectorised."""
        before, folder = CURRENT.set(evaluation), os.getcwd()  # noqa: PTH109  # Path.cwd is slow
        start = evaluation._start_in or self._start_in or folder
        try:
            if start != folder:
                os.chdir(start)
            F, G = self._apply(stored)
            if (end := os.getcwd()) != start:  # noqa: PTH109
                evaluation._moved_to = end
        finally:
            CURRENT.reset(before)
            os.chdir(folder)
        if evaluation._folder and not self.keep_folders and np.isfinite(np.append(F, G)).all():
            shutil.rmtree(evaluation._folder, ignore_errors=True)
        return F, G

    def _apply(self, stored: Floats) -> tuple[Floats, Floats]:
        rows = stored.shape[:-1]
        if not self._named:
            return read_arrays(self.function(stored.copy()), self.spec, rows)
        columns = stored.T if rows else stored.tolist()
        arguments = {
            name: domain.to_external_column(column) if rows else domain.to_external(column)
            for (name, domain), column in zip(self.variables.items(), columns, strict=True)
        }
        return read_mapping(self.function(**arguments), self.spec, rows)
