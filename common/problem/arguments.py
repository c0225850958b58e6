"""A stored design as the user's code gets it: by name, with arrays, and None where inactive."""

import ast
import contextlib
import inspect
import reprlib
from collections.abc import Callable, Mapping, Sized
from typing import Any

import numpy as np

from paretolab.common.errors import InputError
from paretolab.common.problem.inputs import Inputs
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.variables import Domain
from paretolab.common.util.arrays import Floats


def variable_arguments(spec: Spec, domains: Mapping[str, Domain], X: Floats) -> dict[str, Any]:
    """The variables of one design, or columns of them. In a column of numbers, NaN is inactive."""
    inputs = spec.inputs
    if X.ndim > 1:
        pairs = zip(domains.items(), X.T, strict=True)
        values = {name: domain.to_external_column(column) for (name, domain), column in pairs}
    else:
        pairs = zip(domains.items(), X.tolist(), strict=True)
        values = {name: domain.to_external(value) for (name, domain), value in pairs}
    if inputs.are_plain:
        return values
    is_inactive = dict(zip(domains, inputs.inactive(X).T, strict=True))
    for name, elements in inputs.arrays.items():
        parts = [values.pop(each) for each in elements]
        first = elements[0]
        values[name] = np.column_stack(parts) if X.ndim > 1 else domains[first].to_array(parts)
        is_inactive[name] = is_inactive[first]
    return {name: _unless(is_inactive[name], value) for name, value in values.items()}


def _unless(is_inactive: Any, value: Any) -> Any:
    """The value, or a column of values, with None or NaN where it is inactive."""
    if not is_inactive.any():
        return value
    if not is_inactive.ndim:
        return None
    column = value.astype(object if value.dtype == object else float)
    column[is_inactive] = None
    return column


def with_elements(values: Any, inputs: Inputs) -> Any:
    """Values by name, with an array's elements in its place. A permutation may be a text."""
    arrays = inputs.arrays
    if not any(name in values for name in arrays):
        return values
    found = {name: values[name] for name in values.keys()}  # noqa: SIM118  # it may be a Series
    for name in arrays.keys() & found.keys():
        array = found.pop(name)
        elements = arrays[name]
        if name in inputs.orders and isinstance(array, str):
            array = _items_in(array) or None
        if array is None or (isinstance(array, float) and np.isnan(array)):  # it is inactive
            array = [None] * len(elements)
        if isinstance(array, str) or not isinstance(array, Sized) or len(array) != len(elements):
            raise InputError(
                f"{name} is {reprlib.repr(array)}, and no list of {len(elements)} values. Give "
                f"those, or {elements[0]} and so on."
            )
        found |= dict(zip(elements, list(array), strict=True))  # type: ignore[call-overload]
    return found


def _items_in(text: str) -> list[Any]:
    """An order's items: in a list as tables show it, or parted by commas or else by blanks."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return list(ast.literal_eval(text))
        text = text[1:-1]
    return [item.strip() for item in text.split("," if "," in text else None)]


def further_arguments(spec: Spec, X: Floats, fills_inactive: bool = False) -> dict[str, Any]:
    """The constants and the derived values that are the same in all cases.

    With `fills_inactive`, one that follows from inactive variables does so from their lower bounds.
    """
    inputs = spec.inputs
    found = dict[str, Any](spec.inputs.constants)
    names = [name for name in inputs.derived if name not in inputs.by_case]
    for name, value in inputs.values(X, names).items():
        numbers = np.array(np.broadcast_to(np.asarray(value), X.shape[:-1]))
        if name in inputs.whole and (abs(numbers) < 2**62).all():
            numbers = numbers.astype(np.int64)
        is_inactive = np.broadcast_to(np.ma.getmask(value), numbers.shape) & (not fills_inactive)
        found[name] = _unless(is_inactive, numbers if numbers.ndim else numbers.item())
    return found


def unwanted_arguments(function: Callable[..., Any], spec: Spec) -> frozenset[str]:
    """The inputs for which the function has no parameter, and which serve another purpose.

    A constant that would reach nothing at all is refused, since changing it would change nothing.
    """
    inputs = spec.inputs
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # it is compiled
        return frozenset()
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return frozenset()
    used = names_in_use(spec)
    for name in inputs.vocabulary.constants:
        if name not in parameters and name not in used:
            raise InputError(
                f"The function has no parameter {name!r}, and nothing else uses that constant. "
                "Add the parameter, or remove the constant."
            )
    behind = inputs.behind(n for name in parameters for n in inputs.arrays.get(name, [name]))
    arrays = [name for name, elements in inputs.arrays.items() if behind >= {*elements}]
    may_be_left = {*inputs.vocabulary.constants, *inputs.derived, *behind, *arrays}
    return frozenset(may_be_left - parameters.keys())


def names_in_use(spec: Spec) -> set[str]:
    """The names in derived values, conditions, objectives and limits, without their cases."""
    used = spec.inputs.named()
    used.update(name for each in spec.judged for name in spec.names_in(each))
    used |= spec.reduced_names
    by_case = spec.inputs.by_case
    return used | {name for name in by_case for case in spec.cases if case.column(name) in used}
