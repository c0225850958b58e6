"""The `[outputs]` of a problem.toml: where each result stands, and reading them all."""

import contextlib
import dataclasses
import functools
import graphlib
import itertools
import math
import reprlib
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError, WrongReturn, unknown
from paretolab.common.problem.array_arithmetic import ArrayArithmetic
from paretolab.common.problem.curves import points_of
from paretolab.common.problem.expressions import (
    Expression,
    Term,
    Vocabulary,
    names_behind,
    terms_in,
)
from paretolab.common.problem.units import convert
from paretolab.common.record import DataPoints
from paretolab.common.simulator.outputs.description import extent_of, layout_of
from paretolab.common.simulator.outputs.entry import OutputEntry
from paretolab.common.simulator.outputs.file_names import written_file
from paretolab.common.simulator.outputs.json_key import find_key
from paretolab.common.simulator.outputs.name_value import NamedValues
from paretolab.common.simulator.outputs.pattern import Pattern
from paretolab.common.simulator.outputs.quantities import Quantity, quantity_in, require_whole
from paretolab.common.simulator.outputs.table import TableColumn
from paretolab.common.simulator.outputs.text import Found, NotFound, OutputFile

STDOUT, STDERR = "stdout.txt", "stderr.txt"
NAMED = "after its name"  # the layout of a `name = value` line or a JSON key
LARGE_BYTES = 16 * caps.MEGABYTE


class Reading(NamedTuple):
    """An output's value, and where it stood."""

    quantity: Quantity
    source: str  # for `check`
    layout: str = ""  # which must be the same for every design, if it has one
    extent: Sequence[str] = ()  # of its table, for `check`
    points: DataPoints | None = None  # of an array or a curve, whose quantity has only the unit

    @classmethod
    def of(cls, value: float | DataPoints, unit: str, source: str) -> "Reading":
        """That of a number in this unit, or of an array, which has its own."""
        if isinstance(value, DataPoints):
            size = math.nan if value.y.any() else 0.0  # zeros may lack their unit
            return cls(Quantity(size, value.unit), source, points=value)
        return cls(Quantity(value, unit), source)

    @property
    def value(self) -> float | DataPoints:
        """The number, or the array."""
        return self.points or self.quantity.value


@dataclass
class Readings:
    """What one evaluation gave, by the outputs' names."""

    found: dict[str, Reading] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)  # with the reasons


class OutputReader:
    """Reads the outputs from an evaluation's folder. Raises `InputError` for a wrong entry."""

    _terms: Mapping[str, Term] = {}  # in the expressions

    def __init__(
        self,
        entries: Mapping[str, OutputEntry],
        vocabulary: Vocabulary,
        input_files: Collection[str | None] = (),
    ) -> None:
        """The `vocabulary` has the inputs. No pattern matches the `input_files`."""
        self.entries, self._vocabulary, self._input_files = entries, vocabulary, input_files
        self._patterns: dict[str, Pattern] = {}
        self._choices = {str(each) for choices in vocabulary.choices.values() for each in choices}
        expressions: dict[str, Expression] = {}
        for name, entry in entries.items():
            try:
                entry.check()
                if entry.pattern is not None:
                    self._patterns[name] = Pattern(entry.pattern)
                    if isinstance(entry.over, str):
                        self._patterns[f"{name} over"] = Pattern(entry.over)
                if entry.expression is not None:
                    expressions[name] = self._expression(entry.expression)
            except InputError as error:
                raise InputError(f"Output {name!r}: {error}") from None
        try:
            graph = {name: self.names_in(each) for name, each in expressions.items()}
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            circle = " → ".join(error.args[1])
            raise InputError(f"These outputs depend on themselves: {circle}. Mend one.") from None
        self.expressions = {name: expressions[name] for name in order if name in expressions}

    def _expression(self, text: str) -> Expression:
        known = [*self.entries, *self._vocabulary.names]
        vocabulary = dataclasses.replace(self._vocabulary, names=known)
        expression = Expression(text, vocabulary)
        terms = terms_in({*expression.names} - {*known}, vocabulary)
        self._terms = {**self._terms, **terms}
        for name in self.names_in(expression):
            if name not in known and name not in vocabulary.arrays:
                raise unknown("name", name, known)
        return expression

    def names_in(self, expression: Expression) -> list[str]:
        """The outputs, inputs and measured values from which one of its expressions follows."""
        return [each for name in expression.names for each in names_behind(name, self._terms)]

    def worked_out(self, name: str, values: Mapping[str, Any]) -> float | DataPoints:
        """An output that is an expression. `InputError` says if its arrays do not fit."""
        expression = self.expressions[name]
        if not self._terms and not any(isinstance(values[n], DataPoints) for n in expression.names):
            return float(np.ma.filled(expression(values), 0.0))
        measured = {n: values[n] for n in self._vocabulary.measured if n in values}
        result = ArrayArithmetic(values, measured, self._terms).result_of(expression)
        unit = self.entries[name].unit  # a label, as for a number
        return replace(result, unit=unit) if unit and isinstance(result, DataPoints) else result

    @property
    def files(self) -> list[str]:
        """The names of the files that hold outputs."""
        return list(dict.fromkeys(each.file for each in self.entries.values() if each.file))

    def paths(self, folder: Path) -> list[Path]:
        """Those files in an evaluation's folder, whether or not they are there."""
        return [written_file(folder, name, self._input_files) for name in self.files]

    def read(
        self, folder: Path, design: Mapping[str, object], returned: Readings | None = None
    ) -> Readings:
        """Every output's value, or the reason why it has none. `design` has the inputs' values.

        The outputs that the function under `read` has `returned` are not looked for.
        """
        readings = returned or Readings()
        settled = {*readings.found, *readings.missing}
        sought = {key: each for key, each in self.entries.items() if key not in settled}
        for name, path in zip(self.files, self.paths(folder), strict=True):
            entries = {key: each for key, each in sought.items() if each.file == name}
            if not entries:
                continue
            if path.is_file():
                self._read_file(path, path.relative_to(folder).as_posix(), entries, readings)
            else:
                readings.missing |= dict.fromkeys(entries, _not_written(folder, name))
        values = dict(design) | {name: each.value for name, each in readings.found.items()}
        for name, expression in self.expressions.items():
            if absent := [each for each in self.names_in(expression) if each not in values]:
                unmeasured = f"{absent[0]} is not measured in this load case."
                readings.missing[name] = readings.missing.get(absent[0], unmeasured)
                continue
            try:
                values[name] = value = self.worked_out(name, values)
            except InputError as error:
                readings.missing[name] = str(error)
                continue
            unit = self.entries[name].unit
            readings.found[name] = Reading.of(value, unit, f"= {expression.text}")
        return readings

    def _read_file(
        self, path: Path, name: str, entries: Mapping[str, OutputEntry], readings: Readings
    ) -> None:
        texts = [
            (key, e.after, e.pattern, e.column, e.over, *e.missing) for key, e in entries.items()
        ]
        file = OutputFile(path, tuple(w for each in texts for w in each if isinstance(w, str)))
        source = "The program's output" if name == STDOUT else name
        units = {key: each.unit for key, each in entries.items() if not each.way}

        @functools.cache
        def named_values(after: str) -> NamedValues:
            others = [*self.entries, *self._vocabulary.names]
            return NamedValues(file.blocks(after), units, source, others)

        def read(key: str, entry: OutputEntry) -> Reading:
            if entry.over is not None:
                return self._curve(file, name, key, entry)
            if entry.way:
                return self._reduced(file, name, key, entry)
            if reading := self._from_large_json(file, name, key, entry):
                return reading
            quantity, line = named_values(entry.after).read(key, file.nearest)
            return Reading(quantity, f"{name}, line {line}", NAMED)

        for key, entry in entries.items():
            try:
                readings.found[key] = read(key, entry)
            except WrongReturn as error:
                said = str(error)
                if isinstance(error, NotFound) and (reading := _in_its_place(file, name, entry)):
                    readings.found[key] = reading
                elif said.startswith(source):
                    readings.missing[key] = said
                else:
                    readings.missing[key] = f"{key}, in {name}: {said}"

    def _from_large_json(
        self, file: OutputFile, name: str, key: str, entry: OutputEntry
    ) -> Reading | None:
        """Reading a JSON object whole takes many times its size in memory."""
        if file.path.stat().st_size > LARGE_BYTES and next(file.blocks()).text.lstrip()[:1] == "{":
            with contextlib.suppress(WrongReturn):
                return self._reduced(file, name, key, replace(entry, key=key))
        return None

    def _curve(self, file: OutputFile, name: str, key: str, entry: OutputEntry) -> Reading:
        """The values and the axis are each read as an array."""
        entry = replace(entry, reduce="none")
        reading = self._reduced(file, name, key, entry)
        of_axis = replace(entry, unit=entry.over_unit, **{entry.way: entry.over})
        axis = self._reduced(file, name, f"{key} over", of_axis)
        assert reading.points and axis.points
        curve = replace(reading.points, axis=axis.points.values, axis_unit=axis.points.unit)
        try:
            return reading._replace(points=points_of("It", curve))
        except InputError as error:
            raise WrongReturn(str(error)) from None

    def _reduced(self, file: OutputFile, name: str, key: str, entry: OutputEntry) -> Reading:
        how = entry.reduce or "last"
        if entry.column is not None:
            column = TableColumn(entry, file)
            reading = _reading(iter(column), how, entry.unit, name)
            layout = layout_of(column.head, self._choices)
            extent = extent_of(column.head, column.rows, is_whole=how != "first")
            return reading._replace(layout=layout, extent=extent)
        if entry.pattern is not None:
            found = self._patterns[key].find(file, entry.after, entry.unit)
        else:
            found = find_key(file, entry.after, entry.key or "", entry.reduce is not None)
        return _reading(found, how, entry.unit, name)


def _reading(found: Iterator[Found], how: str, unit: str, file: str) -> Reading:
    if how != "none":
        quantity, lines = _reduce(found, how, unit)
        return Reading(quantity, f"{file}, {lines}")
    cells = list(itertools.islice(found, caps.POINTS + 1))
    if len(cells) > caps.POINTS:
        raise WrongReturn(f"It has over {caps.POINTS:,} values. Have the program write fewer.")
    quantities = [_quantity(each, unit) for each in cells]
    units = {given for value, given in quantities if value and math.isfinite(value)}
    _require_values_in_one_unit(len(cells), units)
    points = DataPoints.of(
        np.array([value for value, _ in quantities]), unit=min(units, default=unit)
    )
    return Reading.of(points, unit, f"{file}, lines {cells[0].line} to {cells[-1].line}")


def _require_values_in_one_unit(count: int, units: set[str]) -> None:
    if not count:
        raise WrongReturn("The list is empty.")
    if len(units) > 1:
        raise WrongReturn(f"Its values come in {' and '.join(sorted(units))}. Declare the unit.")


def _in_its_place(file: OutputFile, name: str, entry: OutputEntry) -> Reading | None:
    """The value that `missing` gives for a text, which must follow the marker if there is one."""
    start = 1
    if entry.missing and entry.after:
        with contextlib.suppress(NotFound):
            start = file.last_line_with(entry.after)
    for text, value in entry.missing.items():
        if line := file.first_line_with([text], start):
            found = DataPoints.of(np.array([value]), unit=entry.unit) if entry.is_array else value
            return Reading.of(found, entry.unit, f"{name} has {line!r} in its place")
    return None


def _not_written(folder: Path, name: str) -> str:
    written = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    others = sorted({*written} - {STDOUT, STDERR})[:12]
    has = f" Its folder has {', '.join(others)}." if others else ""
    return f"The program ended without writing {name}.{has}"


def _reduce(found: Iterator[Found], how: str, unit: str) -> tuple[Quantity, str]:
    if how in ("first", "last"):
        found = iter([next(found)] if how == "first" else deque(found, maxlen=1))
    best, total, count, units = math.nan, 0.0, 0, set[str]()
    first = line = last = 0
    for each in found:
        value, given = _quantity(each, unit)
        value, total, count = abs(value) if how == "absmax" else value, total + value, count + 1
        units.update([given] if value and math.isfinite(value) else [])
        first, last = first or each.line, each.line
        # One NaN spoils them all, as the solver has diverged somewhere.
        if count == 1 or math.isnan(value) or (value < best if how == "min" else value > best):
            best, line = value, each.line
    _require_values_in_one_unit(count, units)
    value = {"sum": total, "mean": total / count}.get(how, best)
    among = f"the {how} of {count:,} values in lines {first} to {last}"
    place = among if how in ("sum", "mean") else f"line {line}, {among}"
    return Quantity(value, units.pop() if units else unit), place if count > 1 else f"line {line}"


def _quantity(found: Found, unit: str) -> Quantity:
    if found.is_part:
        raise WrongReturn(
            f"In line {found.line} the pattern takes only a part of the number in "
            f"{found.value!r}. Use (\\S+) for a number."
        )
    try:
        quantity = quantity_in(found.value, unit)
        if found.is_cell:
            require_whole(found.value)
    except WrongReturn as remedy:
        raise WrongReturn(f"Line {found.line} has {reprlib.repr(found.value)}. {remedy}") from None
    # A unit that is written with the value itself has been converted already.
    if not found.unit or found.value.rstrip(",; ")[-1] not in "0123456789.":
        return quantity
    if not unit:
        return Quantity(quantity.value, found.unit)
    if (converted := convert(quantity.value, found.unit, unit)) is None:
        raise WrongReturn(
            f"Line {found.line} has it in {found.unit}, not {unit}. Declare that unit, and convert "
            "it in an expression."
        )
    return Quantity(converted, unit)
