"""Checks what the user's function returned, and says exactly how it differs if it is wrong."""

import contextlib
import re
import reprlib
from collections.abc import Container, Mapping
from numbers import Real as Number
from typing import Any, NamedTuple

import numpy as np

from paretolab.common.errors import InputError, WrongReturn
from paretolab.common.problem.cases import CaseValues
from paretolab.common.problem.context import current_call
from paretolab.common.problem.curves import unit_of
from paretolab.common.problem.expressions import Expression
from paretolab.common.problem.folding import NO_ARRAYS, Folded, is_value_name
from paretolab.common.problem.limits import Limit
from paretolab.common.problem.spec import Spec
from paretolab.common.record import DataPoints, Status
from paretolab.common.util.arrays import Floats

OWN_KEY_SLACK = 1e-9  # for the rounding in a function that works a limit out itself


class Returned(NamedTuple):
    """The numbers from one call: for a design or, if the call is vectorised, for rows of them."""

    results: Floats  # under `Spec.result_names`
    others: Mapping[str, float | Floats] = {}  # which the problem does not name
    is_cut_short: bool = False  # whether it left out objectives or constraints
    arrays: tuple[dict[str, DataPoints], ...] = ()  # for each design, if any has one

    def has_failed(self, spec: Spec) -> bool:
        """Whether these numbers make a failure of any design."""
        status = spec.status_of(self.results, self.is_cut_short)
        return bool((status == Status.FAILED).any())


def read_arrays(returned: Any, spec: Spec, X: Floats) -> Returned:
    """Read the array form's result."""
    if spec.outputs or (has_names(returned) and any(n in returned for n in spec.result_names)):
        return read_mapping(returned, spec, X)
    shape = (*X.shape[:-1], len(spec.objectives))
    try:
        return Returned(_pair(returned, shape, len(spec.constraints)))
    except WrongReturn:
        if not any(each.is_limit for each in spec.constraints):
            raise
    # It need not return the limits, which follow from the rest.
    names = _expected(spec)
    values = _pair(returned, shape, len(names) - len(spec.objectives))
    return Returned(arranged(dict(zip(names, values.T, strict=True)), spec, X))


def _pair(returned: Any, shape: tuple[int, ...], constraints: int) -> Floats:
    if not constraints:
        return as_numbers(returned, shape, "the objectives")
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise WrongReturn(
            f"The function must return a pair (f, g) of {shape[-1]} objectives and "
            f"{constraints} constraints, but returned {reprlib.repr(returned)}."
        )
    F = as_numbers(returned[0], shape, "the objectives")
    G = as_numbers(returned[1], (*shape[:-1], constraints), "the constraints")
    return np.concatenate([F, G], axis=-1)


def read_mapping(returned: Any, spec: Spec, X: Floats, folded: Folded = NO_ARRAYS) -> Returned:
    """Read the named form's result. `folded` is what follows from its arrays."""
    if not has_names(returned):
        raise WrongReturn(
            f"The function must return a mapping with {_expected(spec)}, "
            f"but returned {reprlib.repr(returned)}."
        )
    if hasattr(returned, "columns") and _is_shuffled(list(getattr(returned, "index", ()))):
        raise WrongReturn(
            "The rows of the data frame are out of order. Return them in the order of the "
            "designs, with .sort_index() or else .reset_index(drop=True)."
        )
    names = spec.result_names
    rows = X.shape[:-1]
    found = {}
    for name in spec.wanted_names:
        if name in folded.numbers:
            found[name] = folded.numbers[name]
            continue
        if name not in returned or (value := returned[name]) is None:
            continue
        plain = type(value) is float and not rows
        found[name] = value if plain else as_numbers(value, rows, repr(name))
        if not plain and (unit := unit_of(value)):
            current_call().note_unit(name, 1, str(unit))
    _require_same_meaning(returned, found, spec, X)
    results = arranged(found, spec, X)
    others = other_numbers(returned, spec, rows)
    if folded.numbers:
        others = {n: x for n, x in folded.numbers.items() if n not in spec.result_set} | others
    missing = [name for name in names if name not in found]
    if missing:
        # A function that returns a key spelt like an expression need not return what that names.
        spelt = [each for text, each in spec.computations.items() if text in returned]
        spared = {name for each in spelt for name in each.names} & {*spec.outputs}
        missing = [name for name in missing if name not in spared]
    if not missing:
        return Returned(results, others, arrays=folded.arrays)
    if not (spec.excess(spec.split(results)[1]) > 0).any(axis=-1).all():
        raise _lacking(missing, found, returned, spec)
    is_cut_short = any(name not in spec.outputs for name in missing)
    return Returned(results, others, is_cut_short, folded.arrays)


def _require_same_meaning(returned: Any, found: Mapping[str, Any], spec: Spec, X: Floats) -> None:
    """What is known before evaluating is not read, so a result of its name must agree."""
    for name in spec.given_results:
        if name in returned and _is_plain(returned[name], X.shape[:-1]):
            known = spec.inputs.values(X, [name])[name]
            if np.ma.filled(~np.isclose(returned[name], known, rtol=1e-6, atol=0), False).any():
                raise WrongReturn(
                    f"The function returns {name!r}, which is also a variable or a derived value, "
                    "with another value. Give that result a name of its own."
                )
    for text, limit in spec.variable_limits.items():
        if text in found:
            is_broken = limit(spec.inputs.values(X, limit.names)) > 0
            if ((found[text] > OWN_KEY_SLACK) & ~is_broken).any():
                raise WrongReturn(
                    f"The function returns {text!r} as violated, where the limit of that text "
                    "holds. Give that result a name that is no comparison."
                )


def other_numbers(returned: Any, spec: Spec, rows: tuple[int, ...]) -> dict[str, float | Floats]:
    """The plain numbers that the problem does not name. Whatever else it holds is passed over."""
    others: dict[str, float | Floats] = {}
    for name in returned.keys():  # noqa: SIM118  # a pandas Series would give its values
        if name not in spec.result_set and is_value_name(name):
            with contextlib.suppress(Exception):  # nothing that is unasked for may fail a design
                value = returned[name]
                if type(value) is float and not rows:
                    others[name] = value
                elif _is_plain(value, rows):
                    others[name] = as_numbers(value, rows, name)
    return others


def _is_plain(value: Any, rows: tuple[int, ...]) -> bool:
    """Whether it is one number for each design, without a unit that would be lost.

    Only its shape and type are looked at, since converting a whole field would take long.
    """
    if unit_of(value):
        return False
    if isinstance(value, Number):
        return not rows
    if isinstance(value, list):
        return (len(value),) == rows
    has_shape = getattr(value, "shape", None) in (rows, (*rows, 1))
    return has_shape and value.dtype.kind in "biuf"


def arranged(found: dict[str, Any], spec: Spec, X: Floats) -> Floats:
    """Values by name as results, with NaN for what is missing. `found` gains what follows."""
    if spec.cases:
        found |= CaseValues(spec, X, found).results()
    elif spec.limits or spec.computed_names:
        _add_computed(found, spec, X)
    results = np.empty((*X.shape[:-1], len(spec.result_names)))
    for column, name in enumerate(spec.result_names):
        results[..., column] = found.get(name, np.nan)
    return results


def _add_computed(found: dict[str, Any], spec: Spec, X: Floats) -> None:
    for text, formula in spec.computations.items():
        values = found | spec.inputs.values(X, formula.names)
        if text not in found and values.keys() >= {*formula.names}:
            found[text] = np.ma.filled(formula(values), 0.0)
    for name, value in spec.inputs.values(X, spec.given_results).items():
        found.setdefault(name, np.ma.filled(value, np.nan))


def missing_names(spec: Spec, present: Container[str]) -> list[str]:
    """The values that a design's objectives and constraints need, and that are not present."""
    if spec.cases:
        pairs = zip(spec.cases, spec.call_specs, strict=True)
        needed = [case.column(name) for case, call in pairs for name in _expected(call)]
    else:
        needed = [
            n for each in spec.judged if each.name not in present for n in spec.names_in(each)
        ]
    given = {*spec.inputs.names, *spec.vocabulary.measured}
    needed = [each for n in needed if n not in present for each in spec.results_behind(n)]
    return [n for n in dict.fromkeys(needed) if n not in present and n not in given]


def _expected(spec: Spec) -> list[str]:
    in_formulas = {name for formula in spec.formulas.values() for name in formula.names}
    needed = (name for name in spec.wanted_names if name in spec.result_set or name in in_formulas)
    return [name for name in needed if name not in spec.computed_names]


def _lacking(
    missing: list[str], found: Mapping[str, Any], returned: Any, spec: Spec
) -> WrongReturn:
    missing = [name for name in _expected(spec) if name not in found] or missing
    behind = dict.fromkeys(each for name in missing for each in spec.results_behind(name))
    missing = [name for name in behind if name not in returned or returned[name] is None] or missing
    if missing[0] in returned:
        return WrongReturn(f"Expected real numbers for {missing[0]!r}, but got None.")
    expected = [*dict.fromkeys(n for name in _expected(spec) for n in spec.results_behind(name))]
    advice = how_to_have_worked_out(missing[0], spec)
    return WrongReturn(
        f"The result lacks {', '.join(map(repr, missing))}: expected {expected}, "
        f"but got {list(returned.keys())}.{advice}"
    )


def how_to_have_worked_out(name: str, spec: Spec) -> str:
    """A sentence for a missing result whose name may be meant as a limit or an expression."""
    is_limit = Limit.is_meant(name)
    if not is_limit and not re.search(r"[-+*/(]", name):
        return ""
    kind = "a limit" if is_limit else "an expression"
    read = Limit if is_limit else Expression
    try:
        read(name, spec.inputs.vocabulary)
    except InputError as error:
        return f" If it is meant as {kind}: {error}"
    spaced = re.sub(r"(?<=\w)([-/])(?=\w)", r" \1 ", name)
    return f" If it is meant as {kind}, write {spaced!r}." if spaced != name else ""


def has_names(returned: Any) -> bool:
    """True of a mapping, and of pandas' Series and DataFrame."""
    return hasattr(returned, "keys") and hasattr(returned, "__contains__")


def _is_shuffled(index: list[Any]) -> bool:
    in_order = list(range(len(index)))
    return index != in_order and set(index) == set(in_order)


def as_numbers(value: Any, shape: tuple[int, ...], what: str) -> Floats:
    """The value as real numbers of this shape. `what` names it in a refusal."""
    try:
        # What lies under a mask is no result.
        is_masked = hasattr(value, "mask") and isinstance(value, np.ma.MaskedArray)
        array = np.asarray(value.astype(float).filled(np.nan) if is_masked else value)
        # Without this, numpy would read None as NaN, parse text and drop imaginary parts.
        if array.dtype.kind == "O":
            array = np.array([each + 0 for each in array.flat], float).reshape(array.shape)
        numbers = array.astype(np.float64, casting="same_kind")
    except (TypeError, ValueError, OverflowError):
        raise WrongReturn(
            f"Expected real numbers for {what}, but got {reprlib.repr(value)}."
        ) from None
    if numbers.shape == shape:
        return numbers
    if [n for n in numbers.shape if n != 1] == [n for n in shape if n != 1]:
        return numbers.reshape(shape)
    raise WrongReturn(
        f"Expected {_describe(shape)} for {what}, but got {_describe(numbers.shape)}."
    )


def _describe(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"an array of shape {shape}"
    return f"{shape[0]} values, shape {shape}" if shape else "one number"
