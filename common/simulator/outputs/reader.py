"""The `[outputs]` of a problem.toml: where each result stands, and reading them all."""

import contextlib
import dataclasses
import graphlib
import math
import reprlib
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError, WrongReturn, unknown
from paretolab.common.problem.expressions import Expression, Vocabulary
from paretolab.common.problem.units import convert
from paretolab.common.simulator.outputs.file_names import written_file
from paretolab.common.simulator.outputs.json_key import find_key
from paretolab.common.simulator.outputs.name_value import NamedValues
from paretolab.common.simulator.outputs.pattern import Pattern
from paretolab.common.simulator.outputs.quantities import Quantity, quantity_in
from paretolab.common.simulator.outputs.table import TableColumn
from paretolab.common.simulator.outputs.text import Found, OutputFile

STDOUT, STDERR = "stdout.txt", "stderr.txt"
LARGE_BYTES = 16 * caps.MEGABYTE
WAYS = ("pattern", "column", "key", "expression")


Reduction: TypeAlias = Literal["last", "first", "min", "max", "absmax", "mean", "sum"]


class OutputEntry(Struct, frozen=True):
    """The keys of one output."""

    unit: str = ""
    file: str = ""
    after: str = ""
    pattern: str | None = None
    column: int | str | None = None
    key: str | None = None
    expression: str | None = None
    reduce: Reduction | None = None
    until: str | None = None
    skip: str | None = None

    @property
    def way(self) -> str:
        """How it is found. Empty for a `name = value` line."""
        return next((way for way in WAYS if getattr(self, way) is not None), "")


class Reading(NamedTuple):
    """An output's value, and where it stood."""

    quantity: Quantity
    source: str  # for `check`


@dataclass
class Readings:
    """What one evaluation gave, by the outputs' names."""

    found: dict[str, Reading] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)  # with the reasons


class OutputReader:
    """Reads the outputs from an evaluation's folder. Raises `InputError` for a wrong entry."""

    def __init__(
        self,
        entries: Mapping[str, OutputEntry],
        vocabulary: Vocabulary,
        input_files: Collection[str | None] = (),
    ) -> None:
        """The `vocabulary` has the inputs. No pattern matches the `input_files`."""
        self.entries, self._vocabulary, self._input_files = entries, vocabulary, input_files
        self._patterns: dict[str, Pattern] = {}
        self._columns: dict[str, TableColumn] = {}
        expressions: dict[str, Expression] = {}
        for name, entry in entries.items():
            try:
                _check(entry)
                if entry.pattern is not None:
                    self._patterns[name] = Pattern(entry.pattern)
                if entry.column is not None:
                    self._columns[name] = TableColumn(entry.column, entry.until, entry.skip)
                if entry.expression is not None:
                    expressions[name] = self._expression(entry.expression)
            except InputError as error:
                raise InputError(f"Output {name!r}: {error}") from None
        try:
            graph = {name: each.names for name, each in expressions.items()}
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            circle = " → ".join(error.args[1])
            raise InputError(f"These outputs depend on themselves: {circle}. Mend one.") from None
        self.expressions = {name: expressions[name] for name in order if name in expressions}

    def _expression(self, text: str) -> Expression:
        known = [*self.entries, *self._vocabulary.names]
        expression = Expression(text, dataclasses.replace(self._vocabulary, names=known))
        for name in expression.names:
            if name not in known:
                raise unknown("name", name, known)
        return expression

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
        values = dict(design) | {name: each.quantity.value for name, each in readings.found.items()}
        for name, expression in self.expressions.items():
            if absent := [each for each in expression.names if each not in values]:
                readings.missing[name] = readings.missing[absent[0]]
                continue
            values[name] = value = float(np.ma.filled(expression(values), 0.0))
            quantity = Quantity(value, self.entries[name].unit)
            readings.found[name] = Reading(quantity, f"= {expression.text}")
        return readings

    def _read_file(
        self, path: Path, name: str, entries: Mapping[str, OutputEntry], readings: Readings
    ) -> None:
        texts = [(key, each.after, each.pattern, each.column) for key, each in entries.items()]
        file = OutputFile(path, tuple(w for each in texts for w in each if isinstance(w, str)))
        source = "The program's output" if name == STDOUT else name
        named: dict[str, NamedValues] = {}
        for key, entry in entries.items():
            try:
                if entry.way:
                    readings.found[key] = self._reduced(file, name, key, entry)
                    continue
                if reading := self._from_large_json(file, name, key, entry):
                    readings.found[key] = reading
                    continue
                if entry.after not in named:
                    units = {k: each.unit for k, each in entries.items() if not each.way}
                    blocks, others = (
                        file.blocks(entry.after),
                        [*self.entries, *self._vocabulary.names],
                    )
                    named[entry.after] = NamedValues(blocks, units, source, others)
                quantity, line = named[entry.after].read(key, file.nearest)
                readings.found[key] = Reading(quantity, f"{name}, line {line}")
            except WrongReturn as error:
                said = str(error)
                readings.missing[key] = (
                    said if said.startswith(source) else f"{key}, in {name}: {said}"
                )

    def _from_large_json(
        self, file: OutputFile, name: str, key: str, entry: OutputEntry
    ) -> Reading | None:
        """Reading a JSON object whole takes many times its size in memory."""
        if file.path.stat().st_size > LARGE_BYTES and next(file.blocks()).text.lstrip()[:1] == "{":
            with contextlib.suppress(WrongReturn):
                return self._reduced(file, name, key, replace(entry, key=key))
        return None

    def _reduced(self, file: OutputFile, name: str, key: str, entry: OutputEntry) -> Reading:
        if entry.pattern is not None:
            found = self._patterns[key].find(file, entry.after, entry.unit)
        elif entry.column is not None:
            only_last = entry.reduce in (None, "last")
            found = self._columns[key].find(file, entry.after, entry.unit, only_last)
        else:
            found = find_key(file, entry.after, entry.key or "", entry.reduce is not None)
        quantity, lines = _reduce(found, entry.reduce or "last", entry.unit)
        return Reading(quantity, f"{name}, {lines}")


def _check(entry: OutputEntry) -> None:
    if len(ways := [way for way in WAYS if getattr(entry, way) is not None]) > 1:
        raise InputError(f"It has both {ways[0]} and {ways[1]}. Remove one.")
    if entry.way == "expression" and (entry.file or entry.after or entry.reduce):
        raise InputError("An expression reads no file. Remove file, after and reduce.")
    if entry.reduce and not entry.way:
        raise InputError("reduce needs several values. Add a column, a pattern or a key.")
    for key in ("until", "skip"):
        if getattr(entry, key) is not None and entry.column is None:
            raise InputError(f"{key} applies to a table. Add a column, or remove {key}.")
        if getattr(entry, key) == "":
            raise InputError(f"Its {key} is empty. Write '^$' if you mean a blank line.")
    if entry.way and getattr(entry, entry.way) == "":
        raise InputError(f"Its {entry.way} is empty. Fill it in.")
    if isinstance(entry.column, int) and entry.column < 1:
        raise InputError(f"Columns count from 1, so there is no column {entry.column}.")
    if "\n" in entry.after:
        raise InputError("after is a text within one line. Remove its line break.")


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
    if not count or len(units) > 1:
        raise WrongReturn(
            f"Its values come in {' and '.join(sorted(units))}. Declare the unit."
            if count
            else "The list is empty."
        )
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
