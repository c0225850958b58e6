"""Digests of a function: its code, and everything that it can reach by name.

Nothing here decides what a value means. A digest that differs only makes the run evaluate some
stored designs again, so whatever is in doubt is included.
"""

import functools
import hashlib
import os
import sys
import types
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from paretolab.common.loading.reach import globals_named, is_users, names_in

UNKNOWN = "?"  # the digest of what cannot be read, which equals nothing
MOST_OBJECTS, MOST_TEXTS, LONGEST_TEXT = 200_000, 2_000, 300
# With these a function can reach a value without naming it.
_BY_COMPUTED_NAME = {"globals", "eval", "exec"}


class _Unreadable(Exception):
    """A value's contents cannot be known."""


def digest_of_value(value: object) -> str:
    """The digest of bytes, or of plain values whose text is the same in every process."""
    content = value if isinstance(value, bytes) else repr(value).encode(errors="replace")
    return hashlib.sha256(content).hexdigest()[:32]


class FunctionDigests:
    """A digest of a function itself, and one for each global value that its code names."""

    def __init__(self, function: object, homes: Sequence[str]) -> None:
        """The folders `homes` are left out of every path, so that the study may move."""
        self._homes = homes
        self.texts: set[str] = set()  # that it holds, and that may name a file or a variable
        self._known: dict[int, tuple[object, str]] = {}  # holding the object keeps its id its own
        self._named: list[tuple[str, object]] = []
        self.own = self._or_unknown(function)
        self.by_name: dict[str, str] = {}
        seen = set()
        for name, value in self._named:  # which grows as further functions are met
            if (name, id(value)) not in seen:
                seen.add((name, id(value)))
                self._add(name, self._or_unknown(value))

    def _add(self, name: str, digest: str) -> None:
        """Two modules may each have a value of this name."""
        both = (self.by_name.get(name), digest)
        self.by_name[name] = UNKNOWN if UNKNOWN in both else digest_of_value(both)

    def _or_unknown(self, value: object) -> str:
        try:
            return self._digest(value)
        except Exception:  # any library's object may refuse to be taken apart, in its own way
            return UNKNOWN

    def _digest(self, value: Any) -> str:
        if isinstance(value, str | PurePath):
            return self._digest_of_text(str(value))
        if type(value) in (int, float, complex, bool, types.NoneType):
            return repr(value)
        if isinstance(value, bytes):
            return digest_of_value(value)
        if id(value) not in self._known:
            if len(self._known) > MOST_OBJECTS:
                raise _Unreadable
            self._known[id(value)] = (value, "itself")
            try:
                digest = digest_of_value([self._digest(each) for each in self._contents(value)])
            finally:
                del self._known[id(value)]
            self._known[id(value)] = (value, digest)
        return self._known[id(value)][1]

    def _digest_of_text(self, text: str) -> str:
        if len(text) < LONGEST_TEXT and len(self.texts) < MOST_TEXTS:
            self.texts.add(text)
        for home in self._homes:
            text = text.replace(home, "")
        return digest_of_value(text)

    def _contents(self, value: Any) -> Iterator[object]:
        if isinstance(value, types.CodeType):
            yield from (value.co_code, " ".join(value.co_names).encode(), *value.co_consts)
        elif isinstance(value, types.FunctionType):
            yield from self._contents_of_function(value)
        elif isinstance(value, type | types.ModuleType) and is_users(value):
            yield from _members(value)
        elif isinstance(value, type | types.ModuleType | np.ufunc):
            yield _name_and_version(value)
        elif value is os.environ:
            yield b"the variables that are named count by themselves"
        elif isinstance(value, set | frozenset):
            yield sorted(self._digest(each) for each in value)
        elif type(value) in (dict, types.MappingProxyType):
            yield from (part for pair in value.items() for part in pair)
        elif type(value) in (list, tuple):
            yield from value
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            content = hashlib.sha256(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
            yield from (value.shape, value.dtype.str.encode(), content.digest())
            yield getattr(value, "__dict__", None)  # such as a mask or a unit
        elif isinstance(value, staticmethod | classmethod):
            yield value.__func__
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, functools.cached_property):
            yield value.func
        else:
            yield from _as_pickled(value)

    def _contents_of_function(self, function: types.FunctionType) -> Iterator[object]:
        if is_users(function):
            if _BY_COMPUTED_NAME & names_in(function.__code__):
                self._named += [
                    ("any global", types.SimpleNamespace(**_plain(function.__globals__)))
                ]
            self._named += globals_named(function).items()
            yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        else:
            yield _name_and_version(function)
        yield vars(function)
        for cell in function.__closure__ or ():
            yield cell.cell_contents


def _plain(names: Any) -> dict[str, object]:
    """A namespace without what Python itself keeps there, such as a file's path."""
    return {
        name: value
        for name, value in names.items()
        if isinstance(value, types.FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _members(owner: type | types.ModuleType) -> Iterator[object]:
    for name, member in _plain(vars(owner)).items():
        if not isinstance(member, types.MemberDescriptorType):
            yield from (name.encode(), member)
    yield from getattr(owner, "__bases__", ())


def _name_and_version(installed: Any) -> bytes:
    is_module = isinstance(installed, types.ModuleType)
    module = installed.__name__ if is_module else getattr(installed, "__module__", None) or ""
    package = sys.modules.get(module.partition(".")[0])
    version = vars(package).get("__version__") if package else None
    return f"{module} {installed.__name__} {version}".encode()


def _as_pickled(value: Any) -> Iterator[object]:
    """What pickling would keep of an object. It raises for one that cannot be pickled."""
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):  # it is pickled by its name, as a cached function is
        yield from (reduced.encode(), getattr(value, "__wrapped__", None))
        return
    yield type(value)
    for part in reduced[1:]:
        yield list(part) if isinstance(part, Iterator) else part
