"""The key `read`: a user's Python function that takes results from an evaluation's folder."""

import contextlib
import functools
import json
import reprlib
import symtable
import sys
import types
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import msgspec

from paretolab.common.errors import InputError, WrongReturn, unknown
from paretolab.common.problem.curves import is_array, points_of, unit_of
from paretolab.common.problem.outputs import as_numbers, has_names, other_numbers
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.units import convert
from paretolab.common.record import DataPoints
from paretolab.common.simulator.outputs.entry import OutputEntry
from paretolab.common.simulator.outputs.quantities import Quantity
from paretolab.common.simulator.outputs.reader import Reading, Readings

EXAMPLE = 'read = "results.py:read"'
MODULE_NAME = "__read__"
# Holds what the function returned, so that `check` can show it without the function's packages.
RETURNED = ".returned"


def file_and_function(text: str) -> tuple[str, str]:
    """The two parts of the key's value."""
    file, _, function = text.rpartition(":")
    if not file.endswith(".py") or not function.isidentifier():
        raise InputError(f"read names a Python file and a function, as in {EXAMPLE}, not {text!r}.")
    return file.replace("\\", "/"), function


class ReadFunction:
    """Its file is run at the first call, so only the PCs that evaluate need its packages."""

    # Entered while the file runs. The loader gives one that stops a study which the file starts.
    guard: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext

    def __init__(
        self, path: Path, name: str, entries: Mapping[str, OutputEntry], placed: Collection[str]
    ) -> None:
        """`entries` are the problem's outputs. Those that are `placed` say where they stand."""
        self.path = path
        self._name = name
        self._entries = entries
        self._placed = placed
        self._label = f"{path.name}:{name}"
        self._require_defined()

    def _require_defined(self) -> None:
        try:
            code = self.path.read_bytes()
            module = symtable.symtable(code, self.path.name, "exec")  # type: ignore[arg-type]
        except OSError as error:
            raise InputError(f"Cannot read {self.path.name} ({error.strerror}).") from None
        except (SyntaxError, ValueError) as error:
            raise InputError(f"{self.path.name} is not valid Python: {error}. Mend it.") from None
        defined = [each.get_name() for each in module.get_symbols() if each.is_local()]
        if self._name not in defined and b"import *" not in code:
            if not defined:
                raise InputError(f"{self.path.name} is empty. Add: def {self._name}(folder):")
            raise unknown(f"function in {self.path.name}", self._name, defined)

    @functools.cached_property
    def _function(self) -> Callable[[Path], Any]:
        module = types.ModuleType(MODULE_NAME)
        module.__file__ = str(self.path)
        sys.modules[MODULE_NAME] = module
        code = compile(self.path.read_bytes(), self.path, "exec", dont_inherit=True)
        with self.guard():
            exec(code, vars(module))
        function: Callable[[Path], Any] | None = getattr(module, self._name, None)
        if not callable(function):
            raise WrongReturn(
                f"{self.path.name} has no function {self._name!r} once it is imported. Define it "
                "at the top level, above any call of `optimize`."
            )
        return function

    def __call__(self, folder: Path, spec: Spec) -> Mapping[str, Any]:
        """Call it in the folder. The outputs go to `readings`, and its other results come back."""
        with contextlib.chdir(self.path.parent):
            function = self._function
        with contextlib.chdir(folder):
            returned = function(folder)
        if not has_names(returned):
            raise WrongReturn(
                f"{self._label} must return a dictionary of results by name, "
                f"but returned {reprlib.repr(returned)}."
            )
        given = (name for name in self._entries if name in returned)
        outputs = {name: self._output(name, returned, spec) for name in given}
        names = [str(name) for name in returned.keys()]  # noqa: SIM118  # a Series gives values
        (folder / RETURNED).write_text(json.dumps([outputs, names]), encoding="utf-8")
        others = [name for name in names if name not in self._entries and name in returned]
        arrays = {name: returned[name] for name in others if is_array(returned[name])}
        return arrays | other_numbers(returned, spec, ())

    def _output(self, name: str, returned: Any, spec: Spec) -> Quantity | dict[str, str] | None:
        """One output, as JSON can hold it."""
        entry = self._entries[name]
        if name in self._placed:
            raise WrongReturn(
                f"{self._label} returns {name!r}, and [outputs] says where to find that too. "
                "Remove one, or rename it."
            )
        value = returned[name]
        if value is None:
            return None
        if is_array(value, may_be_single=name in spec.reduced_names):
            try:
                return dict(msgspec.to_builtins(points_of(name, value, entry.unit)))
            except InputError as error:
                raise WrongReturn(f"{self._label}: {error}") from None
        unit = str(unit_of(value) or "")
        number = float(as_numbers(getattr(value, "magnitude", value), (), repr(name)))
        if not entry.unit:
            return Quantity(number, unit)
        if (converted := convert(number, unit, entry.unit)) is None:
            raise WrongReturn(f"{self._label} returns {name} in {unit}. Return it in {entry.unit}.")
        return Quantity(converted, entry.unit)

    def readings(self, folder: Path) -> Readings:
        """The outputs that it returned for this folder. Those that it gave as None are missing."""
        readings = Readings()
        source = f"returned by {self._label}"
        for name, output in self._returned(folder)[0].items():
            if isinstance(output, dict):
                reading = Reading.of(msgspec.convert(output, DataPoints), "", source)
                readings.found[name] = reading._replace(layout=source)
            elif output:
                readings.found[name] = Reading(Quantity(*output), source, layout=source)
            else:
                readings.missing[name] = f"{self._label} returned None for {name!r}."
        return readings

    def summary(self, folder: Path) -> str:
        """A sentence on what it returned for this folder."""
        return f"{self._label} returned the keys {reprlib.repr(self._returned(folder)[1])}."

    def _returned(self, folder: Path) -> tuple[dict[str, Any], list[str]]:
        if not (folder / RETURNED).is_file():
            return {}, []
        outputs, names = json.loads((folder / RETURNED).read_text(encoding="utf-8"))
        return outputs, names
