"""A user's problem: a function with its variables, objectives and constraints."""

import copy
import hashlib
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from paretolab.common import caps
from paretolab.common.errors import InputError, WrongReturn
from paretolab.common.problem import validation
from paretolab.common.problem.admissible.admissibility import Admissibility
from paretolab.common.problem.admissible.candidate_table import CandidateTable, read_candidates
from paretolab.common.problem.admissible.projection import Projection
from paretolab.common.problem.admissible.repair import repaired
from paretolab.common.problem.arguments import (
    further_arguments,
    unwanted_arguments,
    variable_arguments,
)
from paretolab.common.problem.cases import case_columns
from paretolab.common.problem.constants import with_constants
from paretolab.common.problem.context import CURRENT, Call, current_call
from paretolab.common.problem.curves import read_measured
from paretolab.common.problem.folding import NO_ARRAYS, fold_returned, may_have_arrays
from paretolab.common.problem.outputs import (
    Returned,
    arranged,
    read_arrays,
    read_mapping,
)
from paretolab.common.problem.own_keys import FunctionKeys, PositionalKeys
from paretolab.common.problem.result_columns import ResultKeys, with_results
from paretolab.common.problem.rows import stored_designs
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.variables import Domain
from paretolab.common.util.arrays import Floats
from paretolab.common.util.sizes import read_size


class Problem:
    """What to optimise: a function, the variables that it takes, and what is wanted of its results.

    In the named form, give `variables`. The function takes them as keyword arguments, and returns a
    dictionary of results: numbers, arrays or `Curve`s. In the array form, give `bounds`. The
    function takes one array, and returns the objectives, or a pair of them and the constraints.

    Args:
        function: Evaluates one design. If it raises an exception or returns NaN, the design has
            failed and the run goes on.
        variables: A `Real`, an `Integer`, a `Choice` or a `Permutation` for each name.
        bounds: For the array form, a list of lower bounds and a list of upper bounds.
        objectives: The names of the results to minimise, or a dictionary that gives "min" or "max"
            for each. A variable or an expression such as "abs(gain - 5)" may stand for a name. In
            the array form, their number is enough.
        constraints: Comparisons that a design must meet, such as "stress <= 250". A plain name is a
            result that must be at most 0. A comparison of variables alone is met before a design is
            evaluated. In the array form, their number is enough.
        equalities: The names of results that must be 0, within `tolerance`. In the array form, they
            are the last of the returned constraints, and their number is enough.
        tolerance: How far from 0 an equality may be: one number, or one for each name.
        outputs: The names of further results to show in tables and in the report.
        units: The unit of each result that has one, such as {"mass": "kg"}.
        measured: Measured curves or arrays by name, for objectives such as "rms(level - gauge)".
        constants: Fixed values by name, which the function gets like variables.
        derived: Expressions of variables and constants by name, such as {"half": "width / 2"}. The
            function gets their values too.
        cases: The load cases, each with its own constants, such as {"idle": {"rpm": 800}}. The
            function is called once for each case. `stress_idle` is then one case's result, and
            plain `stress` is that of the worst case.
        combine: For a result whose worst case is not what counts, "mean", "sum", "min" or "max".
        candidates: A table of the only designs that may be evaluated: a file, a data frame or
            dictionaries.
        repair: A function that takes a design's variables before it is evaluated, and returns a
            dictionary of those that it changes.
        vectorized: Whether the function takes many designs at once: an array for each variable, or
            in the array form one array with a row for each design.
        files: The data files, folders or glob patterns that the PCs need, relative to the problem's
            own file.
        keep: Patterns for the files in an evaluation's folder that are sent back for the designs on
            the front.
        keep_folders: Whether every evaluation's folder is left on its PC.
        cores: How many of a PC's slots one evaluation takes.
        seats: The most evaluations that may run at once in the whole lab, such as the number of
            licences.
        memory: What one evaluation needs, such as "6 GB". A PC starts only as many as fit. By
            default it goes by the most that an evaluation has been seen to take.
        name: The problem's name in messages and reports. By default it is the function's.

    Example:
        >>> import paretolab as pl
        >>> def beam(width, height):
        ...     return {"mass": width * height, "stress": 6000 / (width * height**2)}
        >>> problem = pl.Problem(
        ...     beam,
        ...     variables={"width": pl.Integer(1, 10), "height": pl.Real(2, 20)},
        ...     objectives=["mass", "stress"],
        ...     constraints=["height <= 4 * width"],
        ... )
        >>> objectives, constraints = problem.evaluate([[3, 10]])
        >>> objectives.tolist()
        [[30.0, 20.0]]
    """

    # A member that docs/reference.md does not list is for paretolab's own use, and may change.
    loading_warnings: tuple[str, ...] = ()  # about how it was declared
    start_folder: str | None = None  # the working folder that the problem's file or script chose
    declared_timeout: float | None = None  # unless the run has its own
    repair: Callable[..., Any] | None = None
    candidates: Floats | None = None
    candidates_file: Path | None = None
    _unwanted: frozenset[str] = frozenset()  # inputs that the function does not take
    _former_constants: tuple[str, ...] = ()  # the last variables, which a study has added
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
        constants: Mapping[str, float | str | bool] | None = None,
        derived: Mapping[str, str] | None = None,
        cases: Mapping[str, Mapping[str, float | str | bool]] | None = None,
        combine: Mapping[str, str] | None = None,
        candidates: Any = None,
        measured: Mapping[str, Any] | None = None,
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
        self.function = function
        self.repair = repair
        self._named = variables is not None
        self.variables = validation.domains(declared)
        spec = replace(
            validation.spec_of_inputs(declared, constants, derived, cases),
            name=name or str(getattr(function, "__name__", "problem")).strip("<>"),
            objectives=validation.objectives(objectives),
            constraints=validation.constraints(constraints, equalities, tolerance),
            vectorized=bool(vectorized),
            cores=validation.count("cores", cores, caps.SLOTS),
            seats=None if seats is None else validation.count("seats", seats, caps.EVALUATIONS),
            keep=validation.kept_patterns(keep, vectorized),
            memory=None if memory is None else read_size("memory", memory),
            measured=read_measured({} if measured is None else measured, units),
            array_results=self._array_results(),
        )
        outputs = validation.output_names(outputs)
        is_positional = not self._named and not outputs and not spec.measured
        # Objectives that are only counted get names which the user has not chosen.
        may_be_inputs = not is_positional and not isinstance(objectives, int)
        validation.require_distinct_names(spec, outputs, may_optimise_inputs=may_be_inputs)
        keys = PositionalKeys(spec, function) if is_positional else self._result_keys()
        spec = with_results(spec, outputs, {} if combine is None else combine, keys)
        self.spec = validation.with_units(spec, units or {})
        listed = [files] if isinstance(files, str | os.PathLike) else files
        self.files = [os.fspath(file) for file in listed]
        self.keep_folders = keep_folders
        if not spec.inputs.are_plain:
            self._unwanted = self._unwanted_arguments()
        if candidates is not None:
            self._take_candidates(candidates)
        self._require_some_design()

    def _result_keys(self) -> ResultKeys:
        return FunctionKeys(self.function)

    def _array_results(self) -> tuple[str, ...]:
        return ()

    def _unwanted_arguments(self) -> frozenset[str]:
        return unwanted_arguments(self.function, self.spec)

    def _take_candidates(self, given: Any) -> None:
        if self.repair:
            raise InputError("Candidates are evaluated as they are, so leave out `repair`.")
        self.candidates = read_candidates(given, self.spec, self.variables)
        digest = hashlib.sha256(self.candidates.tobytes()).hexdigest()
        self.spec = replace(self.spec, candidates=digest)
        if isinstance(given, str | os.PathLike):
            self.candidates_file = Path(given).expanduser().resolve()

    def _require_some_design(self) -> None:
        """Refuse limits on the variables that are known to leave no design."""
        if self.candidates is not None:
            CandidateTable(self.spec, self.candidates)
        elif self.spec.variable_limits:
            Projection(self.spec, np.asarray).plane.require_solvable()

    def with_constants(self, changes: Mapping[str, Any] | None) -> Self:
        """The same problem with other values for some constants. This one stays as it is."""
        if changes is None or changes == {}:
            return self
        return self._with_spec(with_constants(self.spec, changes))

    def with_inputs_of(self, stored: Spec) -> Self:
        """The same problem with the constants that a run has given it, and a study's changes."""
        parts = ["constants", "cases"]
        if stored.study_variables:
            parts += ["variables", "derived", "study_variables"]
        if stored.keeps_all_files:
            parts += ["keep", "keeps_all_files"]
        wanted = replace(self.spec, **{part: getattr(stored, part) for part in parts})
        if wanted == self.spec:
            return self
        if wanted.study_variables == self.spec.study_variables:
            return self._with_spec(wanted)
        return self._with_study_variables(wanted)

    def _with_spec(self, spec: Spec) -> Self:
        changed = copy.copy(self)
        changed.spec = spec
        changed._require_some_design()  # noqa: SLF001  # it is a copy of this one
        return changed

    def _with_study_variables(self, spec: Spec) -> Self:
        """It evaluates designs as they are given, so it has neither a repair nor candidates."""
        variables = {}
        for each in spec.variables:
            is_studied = each.name in spec.study_variables
            variables[each.name] = each.domain if is_studied else self.variables[each.name]
        added = [name for name in variables if name not in self.variables]
        new_inputs = {*spec.inputs.vocabulary.inputs} - {*self.spec.inputs.vocabulary.inputs}
        changed = copy.copy(self)
        vars(changed).update(
            spec=replace(spec, candidates=""),
            variables=variables,
            repair=None,
            candidates=None,
            _unwanted=self._unwanted | new_inputs,
            _former_constants=(*self._former_constants, *added),
        )
        return changed

    def __repr__(self) -> str:
        spec = self.spec
        return (
            f"<Problem {spec.name}: {len(spec.variables)} variables, "
            f"{len(spec.objectives)} objectives, {len(spec.constraints)} constraints>"
        )

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The variables' lower and upper bounds."""
        ends = [each.to_numbers(np.array([each.lower, each.upper])) for each in self.spec.variables]
        lower, upper = np.array(ends, dtype=float).T
        return lower, upper

    def true_front(self, points: int = 1000) -> Floats | None:
        """The exact Pareto front of a built-in problem, or None if it is not known.

        Args:
            points: About how many points of it to give.
        """
        return None

    def evaluate(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """Call the function for some designs, in this process.

        Args:
            X: A row for each design, with its variables in their declared order. A permutation is
                one list there, or a value for each of its places.

        Returns:
            An array of the objectives and an array of the constraints, with a row for each design.
            A maximised objective keeps its own sign.
        """
        designs = stored_designs(self.spec, self.variables, X)
        results = np.empty((len(designs), len(self.spec.result_names)))
        F, G, _ = self.spec.split(results)
        calls: Sequence[slice | int] = (
            [slice(None)] if self.spec.vectorized else range(len(designs))
        )
        for id, rows in enumerate(calls):
            returned = self._in_all_cases(self.spec.inputs.canonical(designs[rows]), id)
            results[rows] = returned.results
            if returned.is_cut_short:
                F[rows] = np.inf
        return F.copy(), G.copy()

    def _in_all_cases(self, stored: Floats, id: int) -> Returned:
        spec = self.spec
        calls = [self.call_function(stored, Call(id, case=case)) for case in range(spec.calls)]
        if not spec.cases:
            return calls[0]
        values = [
            dict(zip(call_spec.result_names, returned.results.T, strict=True)) | {**returned.others}
            for call_spec, returned in zip(spec.call_specs, calls, strict=True)
        ]
        results = arranged(case_columns(spec, values), spec, stored)
        return Returned(results, is_cut_short=any(each.is_cut_short for each in calls))

    def follow_stored_spec(self, stored: Spec) -> None:
        """A run that took a comparison or an expression for a plain name goes on so.

        Version 1.0 had no limits, and version 1.1 had no expressions as objectives.
        """
        objectives = tuple(replace(each, is_formula=False) for each in self.spec.objectives)
        if objectives == stored.objectives != self.spec.objectives:
            self.spec = replace(self.spec, objectives=objectives, outputs=stored.outputs)
        plain = tuple(replace(each, is_limit=False) for each in self.spec.constraints)
        if plain == stored.constraints != self.spec.constraints and not stored.outputs:
            self.spec = replace(self.spec, constraints=plain, outputs=())

    def derive_results(self, recorded: dict[str, Floats], X: Floats) -> dict[str, Floats]:
        """The recorded values of these designs, with the results that follow from them."""
        return recorded

    def derive_from_arrays(self, values: dict[str, Any], design: Floats) -> dict[str, Any]:
        """One design's recorded numbers and arrays, with the results that follow from them."""
        return values

    def require_resolved(self, name: str, low: float, high: float) -> None:
        """Refuse a range of an input within which the function could not tell values apart."""

    def admissibility(self, fixed: Floats | None = None) -> Admissibility | None:
        """What makes its designs admissible, unless every design within the bounds is.

        `fixed` is a design with NaN for each variable that may take any of its values.
        """
        spec = self.spec
        if self.candidates is not None:
            return CandidateTable(spec, self.candidates, fixed)
        if fixed is None and not (self.repair or spec.variable_limits or spec.inputs.conditional):
            return None
        projection = Projection(spec, self.as_evaluated, fixed)
        if self.repair:
            return Admissibility(spec, self.repaired_apart or self.repaired, True, projection)
        return Admissibility(spec, lambda X: (self.as_evaluated(X), ""), False, projection)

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
        spec = self.spec.call_specs[call.case]
        call.case_name = self.spec.cases[call.case].name if self.spec.cases else None
        before = CURRENT.set(call)
        folder = os.getcwd()  # noqa: PTH109  # Path.cwd is slow
        start, end = call.start_folder or self.start_folder or folder, None
        try:
            if start != folder:
                os.chdir(start)
            returned = self._apply(stored, spec)
            if (end := os.getcwd()) != start:  # noqa: PTH109
                call.moved_to = end
        finally:
            CURRENT.reset(before)
            if end != folder:
                os.chdir(folder)
        if self.spec.cases:
            self._refuse_case_columns(returned)
        if on_result:
            on_result(returned)
        is_wanted = self.keep_folders or call.keeps_folder
        if call.own_folder and not is_wanted and not returned.has_failed(spec):
            shutil.rmtree(call.own_folder, ignore_errors=True)
        return returned

    def _apply(self, stored: Floats, spec: Spec) -> Returned:
        arguments = variable_arguments(spec, self.variables, stored) if self._named else {}
        x = stored
        if self._former_constants and not self._named:
            everything = variable_arguments(spec, self.variables, stored)
            arguments = {name: everything[name] for name in self._former_constants}
            x = stored[..., : -len(arguments)]
        if not spec.inputs.are_plain:
            arguments |= further_arguments(spec, stored)
        if self._unwanted:
            arguments = {n: value for n, value in arguments.items() if n not in self._unwanted}
        if self._named:
            return self._read(self.function(**arguments), spec, stored)
        return self._read(self.function(x.copy(), **arguments), spec, stored)

    def _read(self, returned: Any, spec: Spec, stored: Floats) -> Returned:
        folded = NO_ARRAYS
        if may_have_arrays(returned, self.spec):
            call = current_call()
            folded = fold_returned(returned, self.spec, call.case, stored)
            for arrays in folded.arrays[:1]:
                call.units |= {name: each.unit for name, each in arrays.items() if each.unit}
        if self._named or folded.numbers:
            return read_mapping(returned, spec, stored, folded)
        return read_arrays(returned, spec, stored)

    def _refuse_case_columns(self, returned: Returned) -> None:
        if clashes := returned.others.keys() & self.spec.wanted_names:
            raise WrongReturn(
                f"The function returns {min(clashes)!r}, which clashes with the name of a result "
                "in one case. Return the result without its case, or rename it."
            )
