"""Undoes what a call does to the process, so that no other design sees it."""

import functools
import os
import sys
import types
from collections.abc import Iterator
from typing import Any

from paretolab.common.loading.modules import is_installed
from paretolab.common.util.reachable import closure_values

MOST_ENTRIES = 20  # of a dictionary that may hold a flag


class ProcessState:
    """Saves the environment variables and the import path before a call, and restores them after.

    A call that also imports or remembers something may have been a one-time set-up. Its changes
    stay, as in plain Python: the next call would not make them again. A change of folder stays if
    the call also set a flag. One to `os.environ` or `sys.path` stays if it set any global or
    imported a package.
    """

    def __init__(self, function: Any) -> None:
        self._function = getattr(function, "__wrapped__", function)
        self.folder: str | None = None  # where a set-up has moved to
        _users_modules.cache_clear()  # an earlier problem may have had as many modules
        self.save()

    def save(self) -> None:
        """Take the present state as the one to go back to."""
        self._environment = _variables().copy()
        self._path = list(sys.path)
        self._modules = len(sys.modules)
        self._flags, self._memory = self._remembered()

    def restore(self, moved_to: str | None) -> None:
        """Undo a call's changes. `moved_to` is the folder in which it ended, if that is another."""
        if not moved_to and _variables() == self._environment and sys.path == self._path:
            return
        flags, memory = self._remembered()
        # A count of calls is no sign here: a second move by a relative path would fail.
        if moved_to and any(self._flags.get(place, True) != flags[place] for place in flags):
            self.folder = moved_to
        if self._has_imported() or memory != self._memory:
            self.save()
            return
        sys.path[:] = self._path
        if self._sets_variables():
            for name in _variables().keys() - self._environment.keys():
                del os.environ[os.fsdecode(name)]
            for name, value in self._environment.items():
                os.environ[os.fsdecode(name)] = os.fsdecode(value)
        self.save()

    def _has_imported(self) -> bool:
        """Whether the call has imported a new package, and no mere part of a loaded one."""
        new = list(sys.modules)[self._modules :]
        return any("." not in name and name not in sys.stdlib_module_names for name in new)

    def _sets_variables(self) -> bool:
        """Whether the user's code touches the environment.

        If not, a library has changed it, and may remember having done so. That must stay.
        """
        codes = (getattr(value, "__code__", None) for _, value in self._values())
        return any("environ" in code.co_names for code in codes if isinstance(code, types.CodeType))

    def _remembered(self) -> tuple[dict[object, bool], list[object]]:
        """Whether each flag is set, and something that changes with any value."""
        flags = {}
        memory: list[object] = []
        for place, value in self._values():
            memory.append(id(value))
            if isinstance(value, dict | list | set):
                memory.append(len(value))
            elif type(value).__name__ == "_lru_cache_wrapper":
                size = value.cache_info().currsize
                memory.append(size)
                flags[place] = bool(size) and not value.__wrapped__.__code__.co_argcount
            flags.setdefault(place, value is not None and value is not False)
        return flags, memory

    def _values(self) -> Iterator[tuple[object, Any]]:
        """The values of the function and of the user's modules, and their parts, with places."""
        function = self._function
        method = getattr(function, "_evaluate", None) or getattr(function, "func", function)
        own = {"function": method, "self": getattr(method, "__self__", function)}
        own |= {f"cell {place}": value for place, value in closure_values(method).items()}
        spaces = [own, getattr(method, "__globals__", {}), *_users_modules(len(sys.modules))]
        for number, space in enumerate(spaces):
            for name, value in list(space.items()):
                if name.startswith("__") or isinstance(value, types.ModuleType):
                    continue
                yield (number, name), value
                parts = value if isinstance(value, dict) else getattr(value, "__dict__", {})
                if len(parts) <= MOST_ENTRIES:
                    yield from (((number, name, key), part) for key, part in list(parts.items()))


@functools.lru_cache(maxsize=1)
def _users_modules(loaded: int) -> list[dict[str, Any]]:
    spaces = [getattr(module, "__dict__", {}) for module in list(sys.modules.values())]
    return [
        space
        for space in spaces
        if isinstance(file := space.get("__file__"), str)
        and not str(space.get("__name__")).startswith("paretolab")
        and not is_installed(file)
    ]


def _variables() -> dict[Any, Any]:
    """What is behind `os.environ`, which itself takes longer to read than a quick evaluation."""
    variables: dict[Any, Any] = vars(os.environ)["_data"]
    return variables
