"""Reads a `problem.toml` and checks its keys and their types."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, get_args

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.tables.measured_file import MeasuredEntry
from paretolab.common.problem.variables import Domain
from paretolab.common.settings import SECONDS, read_fields
from paretolab.common.simulator.outputs.entry import MISSING_EXAMPLE, OutputEntry, Reduction
from paretolab.common.simulator.variable_entry import VariableEntry
from paretolab.common.util import encoding

MOST_MEGABYTES = 4
BACKSLASH_ADVICE = (
    "Inside double quotes a backslash starts an escape, so write paths with / or in single quotes."
)


Words = list[str | int | float]


class ProgramFile(Struct, frozen=True):
    """The keys of a `problem.toml`."""

    name: str = ""
    command: Words = []
    commands: list[Words] = []
    setup: str | list[str] = []
    cwd: str = ""
    files: list[str] = []
    requires: list[str] = []
    templates: list[str] = []
    placeholders: str = "{ }"
    input: str = ""
    stdin: str = ""
    output: str = ""
    read: str = ""
    exit_codes: Annotated[list[int], Meta(min_length=1)] = field(default_factory=lambda: [0])
    fail_if: list[Annotated[str, Meta(pattern=r"^.*\S.*\Z")]] = []
    env: dict[str, str | int | float] = {}
    cores: int = 1
    seats: int | None = None
    memory: str | None = None
    timeout: float | None = None
    keep: list[str] = []
    keep_folders: bool = False
    variables: dict[str, Any] = {}
    objectives: list[str] | dict[str, Any] = []
    constraints: list[str] = []
    equalities: list[str] = []
    tolerance: float | dict[str, float] = 1e-4
    outputs: dict[str, Any] = {}
    measured: dict[str, Any] = {}
    constants: dict[str, Any] = {}
    derived: dict[str, Any] = {}
    cases: dict[str, Any] = {}
    combine: dict[str, Any] = {}
    candidates: str = ""


_NO_CONSTANTS = ("setup", "cwd", "candidates", "placeholders", "stdin", "keep_folders")
_REQUIRED = {
    "command": 'command = ["{python}", "solver.py", "{d}"]',
    "variables": "[variables] with a line such as d = { lower = 1, upper = 5 }",
    "objectives": '[objectives] with a line such as mass = "min"',
}


def read_program_file(path: Path) -> ProgramFile:
    """Read the file, and refuse keys that are unknown, missing or of the wrong type."""
    entries = _parse(encoding.decode(encoding.read_bytes(path, MOST_MEGABYTES)))
    steps = entries.get("commands")
    if isinstance(entries.get("command"), str):
        raise InputError(
            f"No shell splits the command, so give it as a list: {_REQUIRED['command']}"
        )
    are_lists = isinstance(steps, list) and all(step and type(step) is list for step in steps)
    if steps is not None and not (steps and are_lists):
        raise InputError('Give commands as lists of words: [["gmsh", "a.geo"], ["ccx", "a"]]')
    if steps and "command" in entries:
        raise InputError("It has both command and commands. Remove one.")
    _refuse_strays(entries)
    file = read_fields(ProgramFile, entries, "key")
    for key, example in _REQUIRED.items():
        if not getattr(file, key) and not (key == "command" and steps):
            raise InputError(f"The key {key!r} is missing or empty. Add {example}")
    if file.timeout is not None:
        caps.require_between("timeout", file.timeout, *SECONDS)
    for name, value in file.env.items():
        if not name or re.search("[=\0]", name) or "\0" in str(value):
            raise InputError(f"{name!r} = {value!r} cannot be in an environment. Mend it in env.")
    return replace(file, commands=file.commands or [file.command])


def _parse(content: str) -> dict[str, Any]:
    lines = re.split(r"\r*\n|\r", content)
    for number, line in enumerate(lines, 1):
        if encoding.UNREADABLE in line.partition("#")[0]:
            raise InputError(f"Line {number} is not UTF-8 text. Save the file as UTF-8.")
    try:
        entries = tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip() if place else ""
        quoted = f": {line[:100]!r}" if line else ""
        raise InputError(f"{error}{quoted}. {_advice(line)}") from None
    if encoding.UNREADABLE in repr(entries):
        raise InputError("A value is not UTF-8 text. Save the file as UTF-8.")
    return entries


def _advice(line: str) -> str:
    for sign, advice in (
        (r"\\", BACKSLASH_ADVICE),
        (r"[“”„‘’]", 'Replace the curly quotes by straight ones (").'),
        (r"[\xa0\u200b\ufeff]", "Retype the line: it has an invisible character."),
        (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
        (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    ):
        if re.search(sign, line):
            return advice
    return "Mend it to be valid TOML, in which text needs quotes."


def _refuse_strays(entries: dict[str, Any]) -> None:
    """In TOML a key below a [heading] belongs to that table, which surprises most people."""
    cases = entries.get("cases")
    tables = {}
    if isinstance(cases, dict):
        tables = {f"cases.{name}": each for name, each in cases.items()}
    tables |= {heading: entries.get(heading) for heading in ("constants", "derived")}
    for heading, table in tables.items():
        if not isinstance(table, dict):
            continue
        for key, value in table.items():
            # A constant may well be called `input` or `name`.
            may_be_constant = not isinstance(value, list) and key not in _NO_CONSTANTS
            if key == "read" and ".py:" in str(value):
                may_be_constant = False
            if key in ProgramFile.__struct_fields__ and not may_be_constant:
                raise _stray(key, heading)
    for heading, expected in {
        "variables": dict,
        "outputs": dict,
        "measured": dict,
        "objectives": str,
        "tolerance": float,
        "combine": str,
        "env": tuple,  # nothing fits, since a variable's name is in capitals
    }.items():
        table = entries.get(heading)
        if not isinstance(table, dict):
            continue
        for key, value in table.items():
            fits = isinstance(value, expected) and (
                expected is not str or value in ("min", "max", "mean", "sum")
            )
            if key in ProgramFile.__struct_fields__ and not fits:
                raise _stray(key, heading)


def _stray(key: str, heading: str) -> InputError:
    return InputError(
        f"The key {key!r} stands below [{heading}], and so is read as part of it. "
        "Move it above the first [heading]."
    )


def read_variable(name: str, entry: object) -> Domain:
    """The variable that an entry of `[variables]` declares."""
    try:
        if not isinstance(entry, dict):
            raise InputError('Write { lower = 1, upper = 5 } or { choices = ["a", "b"] }.')
        return read_fields(VariableEntry, entry, "key").to_domain(entry.keys())
    except InputError as error:
        raise InputError(f"Variable {name!r}: {error}") from None


def read_measured_entry(name: str, entry: object) -> MeasuredEntry:
    """An entry of `[measured]`, checked."""
    try:
        if not isinstance(entry, dict) or not (entry.get("file") and entry.get("column")):
            raise InputError('Write { file = "gauge.csv", column = "level", over = "time" }.')
        if entry["column"] == entry.get("over"):
            raise InputError("over names the axis, so it must be another column.")
        return read_fields(MeasuredEntry, entry, "key")
    except InputError as error:
        raise InputError(f"Measured {name!r}: {error}") from None


def read_output(name: str, entry: object) -> OutputEntry:
    """An entry of `[outputs]`, checked."""
    if not isinstance(entry, dict):
        raise InputError(
            f'Write the output {name!r} as a table, such as {{ unit = "mm" }} or {{}}.'
        )
    try:
        if "reduce" in entry and entry["reduce"] not in get_args(Reduction):
            ways = ", ".join(get_args(Reduction))
            raise InputError(f"reduce cannot be {entry['reduce']!r}. Choose from: {ways}.")
        if not isinstance(entry.get("missing", {}), dict):
            raise InputError(f"Say what the program writes in its place: {MISSING_EXAMPLE}")
        return read_fields(OutputEntry, entry, "key")
    except InputError as error:
        raise InputError(f"Output {name!r}: {error}") from None
