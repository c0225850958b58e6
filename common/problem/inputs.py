"""What is known of a design before it is evaluated: variables, constants and derived values."""

import dataclasses
import graphlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from numbers import Real as Number
from typing import Any, TypeAlias

import numpy as np
from msgspec import Struct

from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.expressions import Expression, Vocabulary
from paretolab.common.problem.labels import Label
from paretolab.common.problem.limits import Limit
from paretolab.common.problem.orders import are_orders
from paretolab.common.problem.variables import Variable, element_names, orders_among
from paretolab.common.util.arrays import Floats, Mask

Constants: TypeAlias = tuple[tuple[str, Label], ...]


class LoadCase(Struct, frozen=True):
    """One operating point, with the constants that it sets."""

    name: str
    constants: Constants

    def column(self, name: str) -> str:
        """What a value is called in this case, such as `stress_idle`."""
        return f"{name}_{self.name}"


class Inputs:
    """Works out the inputs of designs. Raises `InputError` for declarations that cannot work."""

    orders: Mapping[str, slice] = {}  # for one that a release has pickled

    def __init__(
        self,
        variables: Sequence[Variable],
        arrays: Iterable[tuple[str, int]],
        constants: Constants,
        derived: Iterable[tuple[str, str]],
        cases: Sequence[LoadCase],
    ) -> None:
        self.variables = {each.name: (column, each) for column, each in enumerate(variables)}
        self.arrays = {name: element_names(name, size) for name, size in arrays}
        self.orders = orders_among(variables)  # which are among the arrays
        self._cases = cases
        self._of_cases = _constants_by_case(dict(constants), cases)
        # Those that are the same in every case.
        self.constants = {name: value for name, value in constants if name not in self._of_cases}
        texts = dict(derived)
        self.vocabulary = self._vocabulary(texts)
        self.derived = {name: self._expression(name, text) for name, text in texts.items()}
        self._conditions = {each.when: self._condition(each) for each in variables if each.when}
        self.by_case = {*self._of_cases}  # the names whose values differ between the cases
        self.whole = self._whole_inputs()  # and those whose values are whole numbers
        self._needs = {name: each.names for name, each in self.derived.items()}
        self._needs |= {v.name: self._conditions[v.when].names for v in variables if v.when}
        self._follow_dependencies()
        self._in_one_case = {
            case.column(name): (name, place)
            for name in self.by_case
            for place, case in enumerate(cases)
        }
        self.names = {*self.vocabulary.inputs, *self._in_one_case}
        self.conditional = [each for each in variables if each.when]
        self.deciding = {name for each in self._conditions.values() for name in each.names}
        # Whether the function gets anything but a value for each variable.
        self.are_plain = not (self.arrays or constants or texts or cases or self.conditional)

    def _values_of_constants(self) -> dict[str, list[Label]]:
        """Each constant's one value, or its value in each case."""
        return {name: [value] for name, value in self.constants.items()} | self._of_cases

    def _vocabulary(self, derived: Collection[str]) -> Vocabulary:
        constants = self._values_of_constants()
        names = {*self.variables, *constants, *derived}
        choices: dict[str, Sequence[Any]] = {
            name: each.labels for name, (_, each) in self.variables.items() if not each.has_numbers
        }
        choices |= {name: each for name, each in constants.items() if isinstance(each[0], str)}
        return Vocabulary(names, names, constants.keys(), self.arrays, choices)

    def _expression(self, name: str, text: str) -> Expression:
        try:
            expression = Expression(text, self.vocabulary)
            self._require_known(expression.names)
        except InputError as error:
            raise InputError(f"The derived value {name!r}: {error}") from None
        return expression

    def _condition(self, variable: Variable) -> Limit:
        try:
            condition = Limit(variable.when, self.vocabulary)
            self._require_known(condition.names)
        except InputError as error:
            raise InputError(
                f"The condition of {variable.name}, {variable.when[:100]!r}: {error}"
            ) from None
        return condition

    def _require_known(self, names: list[str]) -> None:
        for name in names:
            if name not in self.vocabulary.inputs:
                raise unknown("variable or constant", name, sorted(self.vocabulary.inputs))

    def _whole_inputs(self) -> set[str]:
        whole = {name for name, (_, each) in self.variables.items() if each.domain.whole}
        for name, values in self._values_of_constants().items():
            if all(type(value) is int for value in values):
                whole.add(name)
        return whole

    def _follow_dependencies(self) -> None:
        needs = self._needs
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise InputError(
                "These conditions or derived values form a cycle, in which each depends on the "
                f"next: {' → '.join(reversed(error.args[1]))}. Mend one."
            ) from None
        for name in order:
            if name not in needs:
                continue
            by_case = self.by_case.intersection(needs[name])
            if by_case and name in self.variables:
                raise InputError(
                    f"The condition of {name} names {min(by_case)}, which differs between the "
                    "cases, but a design is the same in all of them. Leave that out."
                )
            if by_case:
                self.by_case.add(name)
            if name in self.derived and self.derived[name].is_whole(self.whole):
                self.whole.add(name)

    def vocabulary_for(self, texts: Iterable[str], results: Iterable[str]) -> Vocabulary:
        """The vocabulary for texts that may also name results, and values in one case."""
        names = {*results, *self.names}
        text = " ".join(texts)
        for case in self._cases:  # whose name may hold a space or a hyphen
            names.update(re.findall(rf"\w+_{re.escape(case.name)}(?!\w)", text))
        cases = [case.name for case in self._cases]
        return dataclasses.replace(self.vocabulary, names=names, inputs=self.names, cases=cases)

    def named(self) -> set[str]:
        """The names that a derived value or a condition is worked out from."""
        return {name for names in self._needs.values() for name in names}

    def behind(self, names: Iterable[str]) -> set[str]:
        """These names, and those on which their values or their conditions depend."""
        found = set()
        queue = list(names)
        while queue:
            if (name := queue.pop()) not in found:
                found.add(name)
                queue += self._needs.get(name, [])
        return found

    def values(self, X: Floats, names: Iterable[str]) -> dict[str, Any]:
        """The values of those names that are inputs, for a design or for rows of them.

        They are masked where they are inactive. Where they differ between the cases, those are a
        further, first axis.
        """
        known: dict[object, Any] = {}
        return {name: self._value(name, X, known) for name in names if name in self.names}

    def _value(self, name: str, X: Floats, known: dict[object, Any]) -> Any:
        if name in known:
            return known[name]
        if name in self.variables:
            value = self._variable_value(*self.variables[name], X, known)
        elif name in self.derived:
            expression = self.derived[name]
            value = expression({each: self._value(each, X, known) for each in expression.names})
        elif name in self.constants:
            value = _array_of([self.constants[name]]).reshape(())
        elif name in self._of_cases:
            value = _array_of(self._of_cases[name]).reshape(-1, *[1] * (X.ndim - 1))
        else:
            plain_name, case = self._in_one_case[name]
            value = self._value(plain_name, X, known)[case, ...]
        known[name] = value
        return value

    def _variable_value(
        self, column: int, variable: Variable, X: Floats, known: dict[object, Any]
    ) -> Any:
        values = variable.domain.to_external_column(np.atleast_1d(X[..., column]))
        if variable.has_numbers:
            values = values.astype(float)
        values = values.reshape(X.shape[:-1])
        if not variable.when:
            return values
        return np.ma.MaskedArray(values, ~self._is_met(variable.when, X, known))

    def _is_met(self, text: str, X: Floats, known: dict[object, Any]) -> Mask:
        condition = self._conditions[text]
        if condition not in known:
            values = {name: self._value(name, X, known) for name in condition.names}
            known[condition] = np.broadcast_to(condition.activates(values), X.shape[:-1])
        return np.asarray(known[condition])

    def inactive(self, X: Floats) -> Mask:
        """Which values of a design, or of rows of them, have no meaning there."""
        found = np.zeros(X.shape, bool)
        known = dict[object, Any]()
        for each in self.conditional:
            found[..., self.variables[each.name][0]] = ~self._is_met(each.when, X, known)
        return found

    def canonical(self, X: Floats) -> Floats:
        """The designs with one fixed value for each inactive variable, so that equals are equal."""
        if not self.conditional:
            return X
        fixed = [each.stored_if_inactive for _, each in self.variables.values()]
        return np.where(self.inactive(X), fixed, X)

    def require_orders(self, X: Floats) -> None:
        """Refuse a design, or rows of them, in which an active permutation repeats an item."""
        for name, columns in self.orders.items():
            orders = np.atleast_2d(self.canonical(X))[:, columns]
            if len(faulty := orders[~are_orders(orders)]):
                labels = self.variables[self.arrays[name][0]][1].labels
                counts = np.bincount(faulty[0].astype(np.int64), minlength=len(labels))
                raise InputError(
                    f"{name} has {labels[counts.argmax()]!r} more than once, and lacks "
                    f"{labels[counts.argmin()]!r}. An order has each item once."
                )

    @property
    def headings(self) -> list[str]:
        """The variables' columns in a table, where a permutation has one for all its places."""
        return list(dict.fromkeys(each.order or name for name, (_, each) in self.variables.items()))


def _array_of(constants: Sequence[Label]) -> Any:
    return np.array(constants, float if isinstance(constants[0], Number) else object)


def _constants_by_case(
    defaults: Mapping[str, Label], cases: Sequence[LoadCase]
) -> dict[str, list[Label]]:
    """For each constant that some case sets, its value in every case."""
    names = dict.fromkeys(name for case in cases for name, _ in case.constants)
    return {name: list(_in_each_case(name, defaults, cases)) for name in names}


def _in_each_case(
    name: str, defaults: Mapping[str, Label], cases: Sequence[LoadCase]
) -> Iterator[Label]:
    first = next(case for case in cases if name in dict(case.constants))
    for case in cases:
        constants = {**defaults, **dict(case.constants)}
        if name not in constants:
            raise InputError(
                f"The case {case.name!r} lacks the constant {name!r}, which {first.name!r} has. "
                "Add it there, or give it a value for all cases under `constants`."
            )
        if isinstance(constants[name], str) != isinstance(dict(first.constants)[name], str):
            raise InputError(
                f"{name} is a number in one of the cases {first.name!r} and {case.name!r}, and a "
                "text in the other. Make them alike."
            )
        yield constants[name]
