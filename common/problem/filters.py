"""Filters, such as "sag <= 5" or "alloy = steel", by which users say which designs they want."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from msgspec.structs import replace

from paretolab.common.errors import InputError, unknown
from paretolab.common.pareto.population import Population
from paretolab.common.problem.cases import CaseValues
from paretolab.common.problem.expressions import Vocabulary
from paretolab.common.problem.limits import Limit
from paretolab.common.problem.spec import UNKNOWN_VIOLATION, Spec
from paretolab.common.problem.units import convert
from paretolab.common.util.arrays import Floats, Mask

Excess: TypeAlias = Callable[[Population], Floats]
_NAME_AND_NUMBER = re.compile(
    r"(?P<name>.+?)\s*(?P<sign>[<>]=?|[≤≥])\s*(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
    r" *(?P<unit>[^\d\s<>.][^<>]*)?",
    re.I | re.S,
)


class Filters:
    """Judges designs by some filters. It is false if there are none."""

    def __init__(self, spec: Spec, filters: Sequence[str], noun: str = "filter") -> None:
        self._spec = spec
        self._excesses = list[Excess]()
        for text in [filters] if isinstance(filters, str) else filters:
            if not isinstance(text, str) or isinstance(filters, Mapping):
                raise InputError("limits are texts, such as ['sag <= 5', 'alloy = steel'].")
            try:
                self._excesses.append(self._equality(text) or self._comparison(text))
            except InputError as error:
                raise InputError(f"The {noun} {text[:100]!r}: {error}") from None

    def __len__(self) -> int:
        return len(self._excesses)

    def excess(self, designs: Population) -> Floats:
        """A column for each filter: above 0 where a design fails it, and NaN for no value."""
        return np.column_stack([designs.F[:, :0], *(each(designs) for each in self._excesses)])

    def allows(self, designs: Population) -> Mask:
        """The rows that pass every filter."""
        return np.asarray((self.excess(designs) <= 0).all(axis=1))

    def as_constraints(self, designs: Population) -> Population:
        """The designs, with violations as if the filters were constraints."""
        if not self:
            return designs
        excess = np.nan_to_num(self.excess(designs), nan=UNKNOWN_VIOLATION).clip(0, 1e300)
        return replace(designs, violation=designs.violation + excess.sum(axis=1))

    def _equality(self, text: str) -> Excess | None:
        """The excess of a filter such as `alloy = steel | brass`. None if it is no such filter."""
        spec = self._spec
        if (name := text.partition("=")[0].strip()) in spec.inputs.orders:
            raise InputError(f"{name} is an order. Name one of its places, as in {name}_1 = A.")
        for column, variable in enumerate(spec.variables):
            found = re.fullmatch(rf"\s*{re.escape(variable.name)}\s*==?\s*(.*?)\s*", text, re.S)
            if found and variable.labels:
                labels = [str(label) for label in variable.labels]
                wanted = [found[1]] if found[1] in labels else re.split(r"\s*\|\s*", found[1])
                wanted = [each if each in labels else each.strip("'\"") for each in wanted]
                if strangers := [each for each in wanted if each not in labels]:
                    raise unknown(f"choice for {variable.name}", strangers[0], labels)
                positions = [*map(labels.index, wanted)]
                return lambda designs: np.where(
                    np.isin(spec.to_numbers(designs)[:, column], positions), -1.0, 1.0
                )
        return None

    def _comparison(self, text: str) -> Excess:
        """The excess of a filter on numbers. Like a limit, it must hold in every load case."""
        spec = self._spec
        limit, names = self._limit_on_one_name(text) or self._limit(text)
        for name in names:
            if any(each.name == name and not each.has_numbers for each in spec.variables):
                raise InputError(f"{name}'s choices are not numbers. Write {name} = A | B.")

        def excess(designs: Population) -> Floats:
            values = dict(zip(spec.names, spec.to_numbers(designs).T, strict=True))
            variables = spec.inputs.values(designs.X, spec.inputs.variables.keys() & names)
            # No filter on an inactive variable passes, as none does on a missing result.
            values |= {name: np.ma.filled(each, np.nan) for name, each in variables.items()}
            if spec.cases:
                values |= CaseValues.of(spec, designs).in_each_case()
            found = limit({own: values[name] for own, name in zip(limit.names, names, strict=True)})
            return np.asarray(np.broadcast_to(found, (spec.calls, len(designs))).max(axis=0))

        return excess

    def _limit_on_one_name(self, text: str) -> tuple[Limit, list[str]] | None:
        """Such as `sag <= 5 mm`. Only here may a name hold any sign, even an inequality."""
        spec = self._spec
        found = _NAME_AND_NUMBER.fullmatch(text.strip())
        if (
            not found
            or found["name"] not in {*spec.names, *spec.by_case_results} - spec.limit_names
        ):
            return None
        number: float | None = float(found["number"])
        if found["unit"]:
            unit = spec.unit_of(found["name"])
            number = convert(float(found["number"]), found["unit"], unit) if unit else None
        if number is None or not math.isfinite(number):
            return None
        return Limit(f"value {found['sign']} {number!r}"), [found["name"]]

    def _limit(self, text: str) -> tuple[Limit, list[str]]:
        """Such as `fins = 3` or `2 <= h / w <= 8`, with the names that it needs."""
        spec = self._spec
        if found := re.fullmatch(r"([^<>=]+)==?([^<>=]+)", text):
            text = f"{found[2]} <= {found[1]} <= {found[2]}"
        if not re.search("[<>≤≥]", text):
            raise InputError("Write a comparison, such as 'sag <= 5' or 'alloy = steel'.")
        names = [name for name in [*spec.names, *spec.by_case_results] if name not in spec.limits]
        limit = Limit(text, Vocabulary(names))
        for name in limit.names:
            if name not in names:
                raise unknown("name", name, names)
        return limit, limit.names
