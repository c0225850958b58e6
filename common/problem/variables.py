"""The kinds of variable. Each class owns its checks and its conversions.

No other module asks which kind a variable is. It asks the `Variable`, its `Domain` or a `Space`
for what it needs to know, such as whether the values are ordered.
"""

import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property, lru_cache
from numbers import Integral
from numbers import Real as Number
from typing import Any, Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from paretolab.common import caps
from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.grid import Grid, check_step
from paretolab.common.problem.labels import Label, are_equal, label_of, labels_of, repeated_label
from paretolab.common.util.arrays import Floats

# Designs travel as float64, which holds whole numbers exactly only up to here.
LARGEST_INTEGER = 2**52


class Variable(Struct, frozen=True, dict=True):
    """A named domain as it is stored and sent: without the user's objects.

    The bounds are stored values. Those of a choice or a stepped number are positions, from 0.
    A permutation has one for each of its places, which holds the position of an item.
    """

    name: str
    kind: Literal["real", "log", "integer", "choice", "permutation"]
    lower: float
    upper: float
    labels: tuple[Label, ...] = ()
    ordered: bool = False  # of a choice
    steps: tuple[float, float, float] | None = None  # the user's lower, upper and step
    unit: str = ""
    when: str = ""  # the condition without which it is inactive

    @cached_property
    def domain(self) -> "Domain":
        """The variable as a user would declare it. A choice has only its labels."""
        if self.kind == "choice":
            return Choice(self.labels, ordered=self.ordered)
        if self.kind == "permutation":
            return _permutation_of(self.labels, repr(self.labels))
        lower, upper, step = self.steps or (self.lower, self.upper, None)
        if self.kind == "integer":
            return Integer(int(lower), int(upper), step=int(step or 1))
        return Real(lower, upper, log=self.kind == "log", step=step)

    @property
    def order(self) -> str:
        """The name of the permutation of which it is a place, or else an empty text."""
        return self.name.rpartition("_")[0] if self.kind == "permutation" else ""

    @property
    def stored_if_inactive(self) -> float:
        """Its lowest value. The items of an inactive permutation stand as they are listed."""
        return float(self.name.rpartition("_")[2]) - 1 if self.order else self.lower

    @property
    def ends(self) -> tuple[Any, Any]:
        """The first and the last value, as the user knows them."""
        return self.domain.to_external(self.lower), self.domain.to_external(self.upper)

    @cached_property
    def has_numbers(self) -> bool:
        """Whether the user's values are numbers, as a choice's may be too."""
        return all(issubclass(each, Number) for each in set(map(type, self.labels)))

    def to_numbers(self, stored: Floats) -> NDArray[Any]:
        """The numbers by which these values are plotted. A choice's is its position."""
        return self.domain.to_external_column(stored) if self.domain.grid else stored

    @property
    def offset_and_factor(self) -> tuple[float, float]:
        """But for rounding, `to_numbers` gives the offset plus the factor times a stored value."""
        grid = self.domain.grid
        return (grid.lower, grid.step) if grid else (0.0, 1.0)


class Domain(ABC):
    """The values that a variable can take. A design array stores each as a float.

    A `numeric` one takes any number in a range, or evenly spaced ones. Any other lists its values:
    its `Variable` has a label for each, by which tables, filters and conditions know it.
    """

    numeric = True
    ordered = True  # whether neighbouring stored values are alike
    log = False  # whether it is searched and plotted by its logarithm
    unit = ""
    size: int | None = None  # of an array
    when: str | None = None
    _own_elements: Sequence["Domain"] = ()  # of an array whose elements differ in their bounds

    def _check_common(self) -> None:
        check_unit(self.unit)
        if self.size is not None:
            if not isinstance(self.size, Integral) or isinstance(self.size, bool):
                raise InputError(f"An array's size must be a whole number, not {self.size!r}.")
            caps.require_between("An array's size", self.size, 1, caps.VARIABLES)
        if self.when is not None and not (isinstance(self.when, str) and self.when.strip()):
            raise InputError(
                f"when is a condition as text, such as \"cooling == 'fins'\", not {self.when!r}."
            )

    @property
    def discrete(self) -> bool:
        """Whether the stored values are whole numbers."""
        return True

    @property
    def whole(self) -> bool:
        """Whether the user's values are all of the type `int`."""
        return False

    @property
    def spacing(self) -> float:
        """The distance between its neighbouring numbers. It is 0 if there is no such distance."""
        return 0.0

    @property
    def grid(self) -> Grid | None:
        """Its steps, if it is stored by their positions."""
        return None

    @property
    def stores_positions(self) -> bool:
        """Whether a stored value is a position among its values, and not the value itself."""
        return not self.numeric or self.grid is not None

    def elements(self) -> Sequence["Domain"]:
        """The values of each element of an array. Those of any other variable are its own."""
        return self._own_elements or [self] * (self.size or 1)

    def _split_by_bounds(self, lower: Any, upper: Any) -> bool:
        """Give each element its own bounds, if either is a list. False if both are numbers."""
        lists = [list(each) for each in (lower, upper) if _is_list(each)]
        if not lists:
            return False
        self._check_common()
        size = self.size or len(lists[0])
        caps.require_between("An array's size", size, 1, caps.VARIABLES)
        if wrong := [len(each) for each in lists if len(each) != size]:
            raise InputError(
                f"An array of {size} has a list of {wrong[0]} bounds. Give one for each element."
            )
        lower = tuple(lower) if _is_list(lower) else (lower,) * size
        upper = tuple(upper) if _is_list(upper) else (upper,) * size
        elements = []
        for number, (low, high) in enumerate(zip(lower, upper, strict=True), 1):
            try:
                _check_bounds(low, high)
                elements.append(dataclasses.replace(self, lower=low, upper=high))  # type: ignore[type-var]
            except InputError as error:
                raise InputError(f"Element {number}: {error}") from None
        vars(self).update(lower=lower, upper=upper, size=size, _own_elements=elements)
        return True

    def variable(self, name: str) -> Variable:
        """As it is stored and sent. For an array, that is one element."""
        return replace(self._variable(name), when=self.when or "")

    @abstractmethod
    def _variable(self, name: str) -> Variable: ...

    @abstractmethod
    def to_external(self, stored: float) -> Any:
        """The value as the user knows it."""

    @abstractmethod
    def to_external_column(self, stored: Floats) -> NDArray[Any]:
        """The user's values for a column of stored ones."""

    def to_array(self, elements: list[Any]) -> Any:
        """What the function gets for an array, from the user's values of its elements."""
        return np.array(elements) if self.numeric else np.fromiter(elements, object)

    def rounded(self, number: float) -> float:
        """The nearest of its evenly spaced numbers. Beyond the bounds, a number stays as it is."""
        return number

    def to_stored(self, name: str, value: Any) -> Any:
        """The stored form of a user's value. One that lies between steps is refused."""
        if not self.grid:
            return value
        if np.isnan(position := self.grid.positions(np.asarray(value, float))):
            raise InputError(
                f"{name} = {value} is not on a step of {self.grid.step:g} from {self.grid.lower:g}."
            )
        return float(position)


def _stepped(name: str, kind: Literal["real", "integer"], grid: Grid, unit: str) -> Variable:
    """The stored form of a variable with steps, which runs over their positions."""
    steps = (grid.lower, grid.upper, grid.step)
    return Variable(name, kind, 0.0, float(grid.last), steps=steps, unit=unit)


def check_unit(unit: object) -> None:
    """Refuse a unit that is not a short text."""
    if not isinstance(unit, str) or len(unit) > 100:
        raise InputError(f"A unit is a short text, such as 'mm', not {unit!r}.")


def _is_list(bound: Any) -> bool:
    return isinstance(bound, list | tuple | range) or getattr(bound, "ndim", 0) == 1


def _check_bounds(lower: float, upper: float) -> None:
    if not all(isinstance(bound, Number) and math.isfinite(bound) for bound in (lower, upper)):
        raise InputError(f"Bounds must be finite numbers, not {lower!r} and {upper!r}.")
    if lower > upper:
        raise InputError(f"The lower bound {lower} is above the upper bound {upper}. Swap them.")
    if not math.isfinite(upper - lower):
        raise InputError(f"The range from {lower} to {upper} is too wide. Narrow the bounds.")


@dataclass(frozen=True)
class Real(Domain):
    """A variable that is a number between two bounds.

    Args:
        lower: Its lowest value. A list makes it an array, and has each element's lowest value.
        upper: Its highest value, or such a list.
        log: Whether to search on a logarithmic scale, so that each decade gets the same attention.
        step: If given, it takes only the values lower, lower + step and so on.
        unit: Its unit, such as "mm", for tables and the report.
        size: Makes it an array of so many such variables. Their columns in tables are numbered,
            as in `shape_1`.
        when: A condition on other variables, such as "cooling == 'fins'". Where it does not hold,
            the function gets None for this variable.
    """

    lower: float | Any
    upper: float | Any
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    unit: str = ""
    size: int | None = None
    when: str | None = None

    def __post_init__(self) -> None:
        if self._split_by_bounds(self.lower, self.upper):
            return
        _check_bounds(self.lower, self.upper)
        self._check_common()
        if self.log and self.lower <= 0:
            raise InputError(f"A log scale needs a lower bound above 0, not {self.lower}.")
        if self.step is not None:
            check_step(self.lower, self.upper, self.step)
        if self.log and self.step:
            raise InputError("A log scale has no step. List its values as an ordered choice.")

    @property
    def discrete(self) -> bool:
        return self.step is not None

    @property
    def spacing(self) -> float:
        return float(self.step or 0)

    def rounded(self, number: float) -> float:
        if self.grid and self.lower <= number <= self.upper:
            return self.grid.value(self.grid.nearest_position(number))
        return number

    @cached_property
    def grid(self) -> Grid | None:
        return Grid(float(self.lower), float(self.upper), float(self.step)) if self.step else None

    def _variable(self, name: str) -> Variable:
        if self.grid:
            return _stepped(name, "real", self.grid, self.unit)
        bounds = float(self.lower), float(self.upper)
        return Variable(name, "log" if self.log else "real", *bounds, unit=self.unit)

    def to_external(self, stored: float) -> float:
        return self.grid.value(stored) if self.grid else stored

    def to_external_column(self, stored: Floats) -> Floats:
        return self.grid.values(stored) if self.grid else stored.astype(np.float64)


@dataclass(frozen=True)
class Integer(Domain):
    """A variable that is a whole number between two bounds.

    Args:
        lower: Its lowest value. A list makes it an array, and has each element's lowest value.
        upper: Its highest value, which is included, or such a list.
        step: The distance between its values, counted from the lowest.
        unit: Its unit, such as "mm", for tables and the report.
        size: Makes it an array of so many such variables. Their columns in tables are numbered,
            as in `shape_1`.
        when: A condition on other variables, such as "cooling == 'fins'". Where it does not hold,
            the function gets None for this variable.
    """

    lower: int | Any
    upper: int | Any
    _: KW_ONLY
    step: int = 1
    unit: str = ""
    size: int | None = None
    when: str | None = None

    def __post_init__(self) -> None:
        if self._split_by_bounds(self.lower, self.upper):
            return
        _check_bounds(self.lower, self.upper)
        self._check_common()
        for bound in (self.lower, self.upper):
            if bound != int(bound):
                raise InputError(f"An Integer's bounds must be whole numbers, not {bound}.")
            caps.require_between("An Integer's bound", bound, -LARGEST_INTEGER, LARGEST_INTEGER)
        if self.step != 1:
            check_step(self.lower, self.upper, self.step)
        if self.step % 1:
            raise InputError(f"An Integer's step must be whole, not {self.step}. Use a Real.")

    @property
    def whole(self) -> bool:
        return True

    @property
    def spacing(self) -> float:
        return float(self.step)

    def rounded(self, number: float) -> float:
        if not self.lower <= number <= self.upper:
            return number
        position = Grid(self.lower, self.upper, self.step).nearest_position(number)
        return self.lower + position * self.step

    @cached_property
    def grid(self) -> Grid | None:
        return Grid(*map(float, (self.lower, self.upper, self.step))) if self.step > 1 else None

    def _variable(self, name: str) -> Variable:
        if self.grid:
            return _stepped(name, "integer", self.grid, self.unit)
        return Variable(name, "integer", float(self.lower), float(self.upper), unit=self.unit)

    def to_external(self, stored: float) -> int:
        return int(self.lower + stored * self.step if self.grid else stored)

    def to_external_column(self, stored: Floats) -> NDArray[np.int64]:
        return (self.lower + stored * self.step if self.grid else stored).astype(np.int64)


@dataclass(frozen=True, init=False)
class Choice(Domain):
    """A variable that is one of several things, such as a material.

    Args:
        choices: The things to choose from. The function gets the very object that is listed.
        ordered: Whether neighbours in the list are alike, as standard sizes are.
        unit: Its unit, such as "mm", for tables and the report.
        size: Makes it an array of so many such variables. Their columns in tables are numbered,
            as in `shape_1`.
        when: A condition on other variables, such as "cooling == 'fins'". Where it does not hold,
            the function gets None for this variable.
    """

    choices: tuple[Any, ...]
    ordered: bool = False
    unit: str = ""
    size: int | None = None
    when: str | None = None
    numeric = False

    def __init__(
        self,
        choices: Iterable[Any],
        *,
        ordered: bool = False,
        unit: str = "",
        size: int | None = None,
        when: str | None = None,
    ) -> None:
        # A set's order differs between processes, and the position is what travels.
        if isinstance(choices, str | set | frozenset) or not isinstance(choices, Iterable):
            raise InputError(f"Choice takes a list, such as ['steel', 'brass'], not {choices!r}.")
        vars(self).update(
            choices=tuple(choices), ordered=bool(ordered), unit=unit, size=size, when=when
        )
        self._check_common()
        caps.require_between("The number of choices", len(self.choices), 1, caps.CHOICES)

    @property
    def whole(self) -> bool:
        return all(type(choice) is int for choice in self.choices)

    def _variable(self, name: str) -> Variable:
        labels = labels_of(self.choices)
        if (text := repeated_label(labels)) is not None:
            raise InputError(f"Variable {name!r} lists the choice {text} twice. Remove one.")
        return Variable(
            name, "choice", 0.0, len(labels) - 1.0, labels, self.ordered, None, self.unit
        )

    def to_external(self, stored: float) -> Any:
        return self.choices[int(stored)]

    def to_external_column(self, stored: Floats) -> NDArray[Any]:
        return np.fromiter(self.choices, dtype=object)[stored.astype(np.int64)]

    def to_stored(self, name: str, value: Any) -> int:
        """The place of the very object among the choices, or else of its equal or its label."""
        for position, choice in enumerate(self.choices):
            if choice is value:
                return position
        for position, choice in enumerate(self.choices):
            if are_equal(choice, value) or are_equal(label_of(choice, position + 1), value):
                return position
        raise unknown(f"choice for {name}", value, map(str, self.choices))


@dataclass(frozen=True, init=False, repr=False)
class Permutation(Choice):
    """A variable that is an order of several things, such as the jobs on a machine.

    The function gets a list that has each item once. A vectorised one gets an array with such a
    row for each design.

    Args:
        items: The things to put in order, or their number: 20 stands for 0 to 19.
        when: A condition on other variables, such as "plan == 'own'". Where it does not hold, the
            function gets None for this variable.
    """

    def __init__(self, items: int | Iterable[Any], *, when: str | None = None) -> None:
        if isinstance(items, Integral) and not isinstance(items, bool):
            items = range(items)
        if isinstance(items, str | set | frozenset) or not isinstance(items, Iterable):
            raise InputError(
                f"Permutation takes a number of items, or a list such as ['A', 'B'], not {items!r}."
            )
        listed = tuple(itertools.islice(items, caps.ITEMS + 1))
        if not 2 <= len(listed) <= caps.ITEMS:
            raise InputError(f"A permutation must have between 2 and {caps.ITEMS:,} items.")
        super().__init__(listed, size=len(listed), when=when)
        if (text := repeated_label(self._labels)) is not None:
            raise InputError(
                f"A permutation lists the item {text} twice. Give each item a name of its own."
            )

    def __repr__(self) -> str:
        return f"Permutation({list(self.choices)!r})"

    def __getstate__(self) -> dict[str, Any]:
        """Without what it has cached, so that using a problem does not change its fingerprint."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def whole(self) -> bool:
        return self._items.dtype != object

    @cached_property
    def _labels(self) -> tuple[Label, ...]:
        return labels_of(self.choices)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {str(label): position for position, label in enumerate(self._labels)}

    @cached_property
    def _items(self) -> NDArray[Any]:
        """Whole numbers are no objects, so that a vectorised function can index by them."""
        are_whole = all(type(label) is int for label in self._labels)
        return np.fromiter(self.choices, np.int64 if are_whole else object)

    def _variable(self, name: str) -> Variable:
        return Variable(name, "permutation", 0.0, len(self.choices) - 1.0, self._labels)

    def to_external_column(self, stored: Floats) -> NDArray[Any]:
        return self._items[stored.astype(np.int64)]

    def to_array(self, elements: list[Any]) -> list[Any]:
        return elements

    def to_stored(self, name: str, value: Any) -> int:
        """As for a choice, but without a search of all the items for each place of an order."""
        position = self._positions.get(str(value))
        if position is not None and type(value) is type(self.choices[position]):
            return position
        return super().to_stored(name, value)


@lru_cache(maxsize=16)
def _permutation_of(labels: tuple[Label, ...], _: str) -> Permutation:
    """One for all its places. The labels' text tells 1 from 1.0, which are equal as keys."""
    return Permutation(labels)


def orders_among(variables: Sequence[Variable]) -> dict[str, slice]:
    """The columns of each permutation, by its name."""
    found: dict[str, slice] = {}
    for column, each in enumerate(variables):
        if each.order and each.order not in found:
            found[each.order] = slice(column, column + len(each.labels))
    return found


def element_names(name: str, size: int) -> list[str]:
    """The names of an array's elements, which count from 1."""
    return [f"{name}_{number}" for number in range(1, size + 1)]
