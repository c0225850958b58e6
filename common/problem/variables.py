"""The kinds of variable. Each class owns its checks and its conversions."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real as Number
from typing import Any, Literal, TypeAlias

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from paretolab.common import limits
from paretolab.common.errors import InputError, unknown
from paretolab.common.util.arrays import Floats

# Designs travel as float64, which holds whole numbers exactly only up to here.
LARGEST_INTEGER = 2**52

Label: TypeAlias = str | int | float | bool | None


class Variable(Struct, frozen=True, dict=True):
    """A named domain as it is stored and sent: without the user's objects."""

    name: str
    kind: Literal["real", "log", "integer", "choice"]
    lower: float
    upper: float
    labels: tuple[Label, ...] = ()

    @cached_property
    def domain(self) -> "Domain":
        if self.kind == "choice":
            return Choice(self.labels)
        if self.kind == "integer":
            return Integer(int(self.lower), int(self.upper))
        return Real(self.lower, self.upper, log=self.kind == "log")


class Domain(ABC):
    """The values that a variable can take. A design array stores each as a float."""

    log = False
    discrete = False  # whether the stored values are whole numbers
    numeric = True  # whether they are the user's own values, and so can be added

    @abstractmethod
    def variable(self, name: str) -> Variable: ...

    @abstractmethod
    def to_external(self, stored: float) -> Any:
        """The value as the user knows it."""

    def to_external_column(self, stored: Floats) -> NDArray[Any]:
        return stored.astype(np.int64 if self.discrete else np.float64)

    def to_stored(self, name: str, value: Any) -> Any:
        return value


def _check_bounds(lower: float, upper: float) -> None:
    if not all(isinstance(bound, Number) and math.isfinite(bound) for bound in (lower, upper)):
        raise InputError(f"Bounds must be finite numbers, not {lower!r} and {upper!r}.")
    if lower > upper:
        raise InputError(f"The lower bound {lower} is above the upper bound {upper}. Swap them.")
    if not math.isfinite(upper - lower):
        raise InputError(f"The range from {lower} to {upper} is too wide. Narrow the bounds.")


@dataclass(frozen=True)
class Real(Domain):
    """A number between two bounds. With `log`, each decade is searched equally."""

    lower: float
    upper: float
    _: KW_ONLY
    log: bool = False

    def __post_init__(self) -> None:
        _check_bounds(self.lower, self.upper)
        if self.log and self.lower <= 0:
            raise InputError(f"A log scale needs a lower bound above 0, not {self.lower}.")

    def variable(self, name: str) -> Variable:
        return Variable(name, "log" if self.log else "real", float(self.lower), float(self.upper))

    def to_external(self, stored: float) -> float:
        return stored


@dataclass(frozen=True)
class Integer(Domain):
    """A whole number between two bounds, both included."""

    lower: int
    upper: int
    discrete = True

    def __post_init__(self) -> None:
        _check_bounds(self.lower, self.upper)
        for bound in (self.lower, self.upper):
            if bound != int(bound):
                raise InputError(f"An Integer's bounds must be whole numbers, not {bound}.")
            limits.require_between("An Integer's bound", bound, -LARGEST_INTEGER, LARGEST_INTEGER)

    def variable(self, name: str) -> Variable:
        return Variable(name, "integer", float(self.lower), float(self.upper))

    def to_external(self, stored: float) -> int:
        return int(stored)


@dataclass(frozen=True, init=False)
class Choice(Domain):
    """One of several things that have no order. The function gets the very object."""

    choices: tuple[Any, ...]
    discrete, numeric = True, False

    def __init__(self, choices: Iterable[Any]) -> None:
        # A set's order differs between processes, and the position is what travels.
        if isinstance(choices, str | set | frozenset) or not isinstance(choices, Iterable):
            raise InputError(f"Choice takes a list, such as ['steel', 'brass'], not {choices!r}.")
        object.__setattr__(self, "choices", tuple(choices))
        limits.require_between("The number of choices", len(self.choices), 1, limits.CHOICES)

    def variable(self, name: str) -> Variable:
        labels = tuple(_label(choice, number) for number, choice in enumerate(self.choices, 1))
        text, count = Counter(map(str, labels)).most_common(1)[0]
        if count > 1:
            raise InputError(f"Variable {name!r} lists the choice {text} twice. Remove one.")
        return Variable(name, "choice", 0.0, len(labels) - 1.0, labels)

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
            if _equal(choice, value) or _equal(_label(choice, position + 1), value):
                return position
        raise unknown(f"choice for {name}", value, map(str, self.choices))


# By their `type` in a problem.toml, whose other keys are the classes' arguments.
DOMAINS: dict[str, type[Domain]] = {"real": Real, "integer": Integer, "choice": Choice}


def _label(choice: Any, number: int) -> Label:
    """How a choice appears in files: the same in every process, so never a memory address."""
    if isinstance(choice, np.generic):
        choice = choice.item()
    if type(choice) is int:
        return choice if abs(choice) < 2**63 else str(choice)
    if type(choice) is float:
        return choice if math.isfinite(choice) else str(choice)
    if choice is None or type(choice) in (str, bool):
        return choice  # type: ignore[no-any-return]
    text = str(getattr(choice, "__name__", choice))
    if " at 0x" in text or text == "<lambda>":
        return f"{type(choice).__name__} {number}"
    return text


def _equal(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return (one == other) is True or (one == other) is np.True_
