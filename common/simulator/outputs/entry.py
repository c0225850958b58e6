"""An entry under `[outputs]` of a problem.toml, which says where one result stands."""

from functools import cached_property
from typing import Literal, TypeAlias

from msgspec import Struct

from paretolab.common.errors import InputError
from paretolab.common.simulator.outputs.regexes import LinePattern

WAYS = ("pattern", "column", "key", "expression")
MISSING_EXAMPLE = 'missing = { "No nodes were flooded" = 0 }'
Reduction: TypeAlias = Literal["last", "first", "min", "max", "absmax", "mean", "sum", "none"]


class OutputEntry(Struct, frozen=True, dict=True):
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
    missing: dict[str, float] = {}  # the value for each text that may stand in the output's place
    same_layout: bool = True
    over: int | str | None = None  # the column, pattern or key of a curve's axis
    over_unit: str = ""

    @property
    def is_array(self) -> bool:
        """Whether all its values are kept, as an array or a curve."""
        return self.reduce == "none" or self.over is not None

    @property
    def way(self) -> str:
        """How it is found. Empty for a `name = value` line."""
        return next((way for way in WAYS if getattr(self, way) is not None), "")

    @cached_property
    def is_explicit(self) -> bool:
        """Whether it leaves nothing about its table to be inferred."""
        return bool(self.after and self.until and self.skip) and isinstance(self.column, int)

    @cached_property
    def end(self) -> LinePattern:
        """The line below its table."""
        return LinePattern(self.until, "until")

    @cached_property
    def skipped(self) -> LinePattern:
        """The lines to pass over."""
        return LinePattern(self.skip, "skip")

    def check(self) -> None:
        """Raises `InputError` if its keys do not go together, or one cannot be used."""
        if len(ways := [way for way in WAYS if getattr(self, way) is not None]) > 1:
            raise InputError(f"It has both {ways[0]} and {ways[1]}. Remove one.")
        if self.way == "expression" and (self.file or self.after or self.reduce or self.missing):
            raise InputError("An expression reads no file. Remove file, after, reduce and missing.")
        if self.reduce and not self.way:
            raise InputError("reduce needs several values. Add a column, a pattern or a key.")
        for key in ("until", "skip"):
            if getattr(self, key) is not None and self.column is None:
                raise InputError(f"{key} applies to a table. Add a column, or remove {key}.")
            if getattr(self, key) == "":
                raise InputError(f"Its {key} is empty. Write '^$' if you mean a blank line.")
            LinePattern(getattr(self, key), key)
        if self.way and getattr(self, self.way) == "":
            raise InputError(f"Its {self.way} is empty. Fill it in.")
        if isinstance(self.column, int) and self.column < 1:
            raise InputError(f"Columns count from 1, so there is no column {self.column}.")
        self._check_axis()
        if "\n" in self.after:
            raise InputError("after is a text within one line. Remove its line break.")
        if any("\n" in text or not text.strip() for text in self.missing):
            raise InputError(f"missing needs a text within one line, as in {MISSING_EXAMPLE}")

    def _check_axis(self) -> None:
        if self.over is None:
            if self.over_unit:
                raise InputError("over_unit is the unit of a curve's axis. Add over, or remove it.")
            return
        if self.way in ("", "expression"):
            raise InputError("over needs several values. Add a column, a pattern or a key.")
        if self.reduce not in (None, "none") or self.missing:
            raise InputError("A curve keeps all its points. Remove reduce and missing, or over.")
        is_number = isinstance(self.over, int) and self.way == "column" and self.over >= 1
        if not (is_number or (isinstance(self.over, str) and self.over)):
            raise InputError(f"over must be the {self.way} of the axis, not {self.over!r}.")
