"""Undoes what a call does to the environment and to `sys.path`, so that no other design sees it."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any


class ProcessState:
    """A call that also imports or remembers something may have been a one-time set-up.

    Its changes stay, as in plain Python: the next call would not make them again.
    """

    def __init__(self, function: Any) -> None:
        self._function = getattr(function, "__wrapped__", function)
        self.save()

    def save(self) -> None:
        self._environment, self._path = _variables().copy(), list(sys.path)
        self._modules, self._memory = len(sys.modules), list(self._remembered())

    def restore(self) -> None:
        if _variables() == self._environment and sys.path == self._path:
            return
        if self._has_imported() or list(self._remembered()) != self._memory:
            self.save()
            return
        for name in _variables().keys() - self._environment.keys():
            del os.environ[os.fsdecode(name)]
        os.environ.update(
            {os.fsdecode(name): os.fsdecode(value) for name, value in self._environment.items()}
        )
        sys.path[:] = self._path

    def _has_imported(self) -> bool:
        """The standard library and loaded packages import their parts as they are first used."""
        new = list(sys.modules)[self._modules :]
        return any("." not in name and name not in sys.stdlib_module_names for name in new)

    def _remembered(self) -> Iterator[object]:
        function = self._function
        method = getattr(function, "_evaluate", None) or getattr(function, "func", function)
        names = getattr(method, "__globals__", {})
        values = [value for name, value in names.items() if not name.startswith("__")]
        for cell in getattr(method, "__closure__", None) or ():
            with contextlib.suppress(ValueError):  # an empty cell
                values.append(cell.cell_contents)
        values += getattr(getattr(method, "__self__", function), "__dict__", {}).values()
        for value in values:
            yield id(value)
            if isinstance(value, dict | list | set):
                yield (
                    len(value)
                    if len(value) > 20 or not isinstance(value, dict)
                    else [*map(id, value.values())]
                )
            elif type(value).__name__ == "_lru_cache_wrapper":
                yield value.cache_info().currsize


def _variables() -> dict[Any, Any]:
    """What is behind `os.environ`, which itself takes longer to read than a quick evaluation."""
    variables: dict[Any, Any] = vars(os.environ)["_data"]
    return variables
