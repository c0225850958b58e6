"""A user's problem: a function with its variables, objectives and constraints."""

import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem import validation
from paretolab.common.problem.admissibility import Admissibility
from paretolab.common.problem.context import CURRENT, Call
from paretolab.common.problem.outputs import Returned, read_arrays, read_mapping
from paretolab.common.problem.own_keys import may_return_key
from paretolab.common.problem.repair import repaired
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.variables import Domain
from paretolab.common.util.arrays import Floats
from paretolab.common.util.sizes import read_size


class Problem:
    """What to optimise.

    Named form: give `variables`; `function(**values)` returns a mapping with every objective and
    constraint. Array form: give `bounds`; `function(x)` returns `f`, or `(f, g)` with constraints.
    With `vectorized`, the function takes many designs at once: columns by name, or an (n, d) array.

    A constraint is a limit such as "stress <= 250", or a name whose value must be at most 0. An
    equality holds within `tolerance` of 0; in the array form the equalities are the last entries of
    `g`. `outputs` are further results to record. `repair(**design)` returns the variables that it
    changes, before a design is evaluated.

    `files` are the data files, folders or glob patterns that clients need, relative to the
    problem's own file. `keep` names the files that come back for the designs on the front, and
    `keep_folders` leaves every evaluation's folder on its PC. An evaluation takes `cores` of a PC's
    slots, and at most `seats` run at once. A PC starts only as many as fit its memory. Each is
    taken to need `memory`, such as "6 GB", or else the most that one has been seen to take.
    """

    # A member that docs/reference.md does not list is for paretolab's own use, and may change.
    loading_warnings: tuple[str, ...] = ()  # about how it was declared
    start_folder: str | None = None  # the working folder that the problem's file or script chose
    declared_timeout: float | None = None  # unless the run has its own
    repair: Callable[..., Any] | None = None
    # Stands in for `repaired`, where another process is to call the repair.
    repaired_apart: Callable[[Floats], tuple[Floats, str]] | None = None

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
        outputs: Sequence[str] = (),
        units: Mapping[str, str] | None = None,
        repair: Callable[..., Any] | None = None,
        cores: int = 1,
        seats: int | None = None,
        keep: Sequence[str] = (),
        memory: str | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"A Problem's first argument must be a function, not {function!r}.")
        if (variables is None) == (bounds is None):
            raise InputError(
                "Give a Problem either variables={name: ...} or bounds=(lower, upper)."
            )
        if repair is not None and not callable(repair):
            raise InputError(f"repair must be a function of the variables, not {repair!r}.")
        declared = validation.from_bounds(bounds) if variables is None else variables
        self.function, self.repair = function, repair
        spec = Spec(
            name=name or str(getattr(function, "__name__", "problem")).strip("<>"),
            variables=validation.variables(declared),
            objectives=validation.objectives(objectives),
            constraints=validation.constraints(constraints, equalities, tolerance),
            vectorized=bool(vectorized),
            cores=validation.count("cores", cores, caps.SLOTS),
            seats=None if seats is None else validation.count("seats", seats, caps.EVALUATIONS),
            keep=validation.kept_patterns(keep, vectorized),
            memory=None if memory is None else read_size("memory", memory),
        )
        validation.require_distinct(spec.names)
        # The array form can return nothing else by name, so such a comparison is only a label.
        labels = []
        if variables is None and not outputs:
            usable = [text for text, each in spec.limits.items() if {*each.names} <= {*spec.names}]
            labels = [each.name for each in spec.constraints if each.name not in usable]
        limits = spec.limits
        spec = validation.with_results(
            spec, outputs, lambda text: text in labels or self._is_result_name(text, text in limits)
        )
        self.spec = validation.with_units(spec, units or {})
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
        """The variables' lower and upper bounds."""
        ends = [e.ends if e.steps else (e.lower, e.upper) for e in self.spec.variables]
        lower, upper = np.array(ends, dtype=float).T
        return lower, upper

    def true_front(self, points: int = 1000) -> Floats | None:
        """About `points` points of the exact Pareto front, or None if it is not known."""
        return None

    def evaluate(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """Objectives (n, m) and constraints (n, k) of designs (n, d), as the user knows them."""
        designs = validation.stored_designs(self.variables, X)
        if self.spec.vectorized:
            calls = [self.call_function(designs, Call(0))]
        else:
            calls = [self.call_function(design, Call(row)) for row, design in enumerate(designs)]
        results = np.empty((len(designs), len(self.spec.result_names)))
        F, G, _ = self.spec.split(results)
        for row, returned in enumerate(calls):
            rows = slice(None) if self.spec.vectorized else row
            results[rows] = returned.results
            if returned.is_cut_short:
                F[rows] = np.inf
        return F.copy(), G.copy()

    def _is_result_name(self, text: str, could_be_limit: bool) -> bool:
        """Whether a constraint's text is one of the function's own keys, and so no limit."""
        return may_return_key(self.function, text, could_be_limit)

    def follow_stored_spec(self, stored: Spec) -> None:
        """A run that took a comparison for a plain name, as version 1.0 did, goes on so."""
        plain = tuple(replace(each, is_limit=False) for each in self.spec.constraints)
        if plain == stored.constraints != self.spec.constraints and not stored.outputs:
            self.spec = replace(self.spec, constraints=plain, outputs=())

    def derive_results(self, recorded: dict[str, Floats]) -> dict[str, Floats]:
        """Recorded values, the variables among them, with the results that follow from them."""
        return recorded

    def admissibility(self) -> Admissibility | None:
        """What makes its designs admissible, if it has a repair or limits on its variables."""
        if not (self.repair or self.spec.variable_limits):
            return None
        if not self.repair:
            return Admissibility(self.spec, lambda X: (self.as_evaluated(X), ""), is_costly=False)
        return Admissibility(self.spec, self.repaired_apart or self.repaired, is_costly=True)

    def repaired(self, X: Floats) -> tuple[Floats, str]:
        """The designs after its repair: NaN for each that it fails on, and the last reason."""
        assert self.repair
        return repaired(self.repair, self.variables, self.spec, self._named, X)

    def as_evaluated(self, X: Floats) -> Floats:
        """The designs as the function will take them, if it cannot take every number."""
        return X

    def call_function(
        self, stored: Floats, call: Call, on_result: Callable[[Returned], None] | None = None
    ) -> Returned:
        """Call the function once: on a stored design, or on a matrix of them if vectorised.

        `on_result` is called while the files that the function wrote are still there.
        """
        before, folder = CURRENT.set(call), os.getcwd()  # noqa: PTH109  # Path.cwd is slow
        start, end = call.start_folder or self.start_folder or folder, None
        try:
            if start != folder:
                os.chdir(start)
            returned = self._apply(stored)
            if (end := os.getcwd()) != start:  # noqa: PTH109
                call.moved_to = end
        finally:
            CURRENT.reset(before)
            if end != folder:
                os.chdir(folder)
        if on_result:
            on_result(returned)
        is_wanted = self.keep_folders or call.keeps_folder
        if call.own_folder and not is_wanted and not returned.has_failed(self.spec):
            shutil.rmtree(call.own_folder, ignore_errors=True)
        return returned

    def _apply(self, stored: Floats) -> Returned:
        rows = stored.shape[:-1]
        if not self._named:
            return read_arrays(self.function(stored.copy()), self.spec, stored)
        columns = stored.T if rows else stored.tolist()
        arguments = {
            name: domain.to_external_column(column) if rows else domain.to_external(column)
            for (name, domain), column in zip(self.variables.items(), columns, strict=True)
        }
        return read_mapping(self.function(**arguments), self.spec, stored)
