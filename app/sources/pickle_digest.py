"""The digest of an object's pickle, less what differs between two processes that make it alike."""

import contextlib
import ctypes
import functools
import hashlib
import logging
import os
import random
import re
import sqlite3
import types
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import cloudpickle
import numpy as np

CACHED = type(functools.cache(int))
SMALLEST_ADDRESS = 2**32
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)
_ADDRESS_OR_NUMBER = re.compile(r"\b(0x)?[0-9a-f]*[0-9][0-9a-f]*\b")


@contextlib.contextmanager
def by_value(*modules: types.ModuleType | None) -> Iterator[None]:
    """Meanwhile these modules' functions and classes are pickled whole, and not by their names."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = {module for module in modules if module and module.__name__ not in registered}
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def refuse_loaded_library(value: object) -> None:
    """It would be pickled with its address, which means nothing in another process."""
    if isinstance(value, ctypes.CDLL):
        raise TypeError("cannot pickle a loaded library")


class PickleDigest:
    """Pickles a value into a hash. What cannot be pickled counts by its type and its `repr`."""

    def __init__(
        self,
        value: object,
        folders: Sequence[Path] = (),
        names: Mapping[int, Any] = {},
        only_form: bool = False,
    ) -> None:
        """Paths count from the `folders`, and the objects with these ids count by their `names`.

        `only_form` leaves out what a process may make up: texts, its id, addresses and random
        states. Those are listed in `left_out`.
        """
        self.size = 0  # in bytes
        self.is_whole = True  # whether all of it could be pickled
        self.code: list[types.CodeType] = []  # of the functions that it holds
        self.named: set[Any] = set()  # those of the `names` that it holds
        self.left_out: list[str] = []  # their digests
        self._hash = hashlib.sha256()
        try:
            _SteadyPickler(self, tuple(folders), names, only_form).dump(value)
        except Exception:  # any library's object may refuse, in its own way
            self.is_whole = False
        self.digest = self._hash.hexdigest()[:32]

    def write(self, data: Any) -> None:
        """Take the next part of the pickle."""
        content = data if isinstance(data, bytes) else memoryview(data).tobytes("A")
        self.size += len(content)
        self._hash.update(content)


@functools.lru_cache(maxsize=8)
def _pattern_of(folders: tuple[Path, ...]) -> re.Pattern[str]:
    texts = [re.escape(str(folder)) for folder in folders if folder != folder.parent]
    longest_first = sorted(texts, key=len, reverse=True) or ["(?!)"]
    return re.compile(rf"({'|'.join(longest_first)})(?![\w.-])")


class _SteadyPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """What it writes is only compared, and never loaded."""

    def __init__(
        self,
        into: PickleDigest,
        folders: tuple[Path, ...],
        names: Mapping[int, Any],
        only_form: bool,
    ) -> None:
        super().__init__(into)
        self._into = into
        self._folders = folders
        self._pattern = _pattern_of(folders)
        self._names = names
        self._only_form = only_form
        self._process = os.getpid()

    def persistent_id(self, value: object) -> bytes | None:
        is_text = type(value) is str or isinstance(value, PurePath)
        is_process = type(value) is int and (value == self._process or value >= SMALLEST_ADDRESS)
        if self._only_form and (is_text or is_process or isinstance(value, _GENERATORS)):
            self._into.left_out.append(PickleDigest(value, self._folders).digest)
            text = type(value).__name__
        elif is_text:
            text = f"{type(value).__name__} {self._pattern.sub('', str(value))}"
        elif id(value) in self._names:
            self._into.named.add(self._names[id(value)])
            text = repr(self._names[id(value)])
        elif isinstance(value, set | frozenset):  # whose order differs between processes
            members = [PickleDigest(each, self._folders, self._names) for each in value]
            self._into.is_whole &= all(each.is_whole for each in members)
            text = f"{type(value).__name__} {sorted(each.digest for each in members)}"
        else:
            return None
        return text.encode(errors="backslashreplace")

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CACHED):
            return list, ((value.__wrapped__,),)
        if isinstance(value, logging.Handler):  # which changes no result
            return list, ()
        if isinstance(value, types.FunctionType) and id(value.__globals__) in self._names:
            defaults = (value.__defaults__, value.__kwdefaults__)
            state = (value.__globals__, value.__code__, defaults, value.__closure__, vars(value))
            return list, (), state
        if isinstance(value, types.CodeType):
            self._into.code.append(value)
            value = value.replace(co_filename="", co_firstlineno=1, co_linetable=b"")
        try:
            return self._reduced(value)
        except Exception:
            self._into.is_whole = False
            return list, ((type(value), _outward_state(value)),)

    def _reduced(self, value: Any) -> Any:
        refuse_loaded_library(value)
        if not isinstance(value, type | types.FunctionType):
            reducer = self.dispatch_table.get(type(value))
            return reducer(value) if reducer else value.__reduce_ex__(self.proto)
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not reduced[0].__name__.startswith("_make_skeleton"):
            return reduced
        # cloudpickle gives each class a random id, as the last argument but one.
        make, arguments, *state = reduced
        return make, arguments[:-2], *state


def _outward_state(value: object) -> str:
    """What can be seen of an object that cannot be pickled."""
    if isinstance(value, sqlite3.Connection):  # whose `repr` does not name its file
        with contextlib.suppress(sqlite3.Error):
            files = [row[2] for row in value.execute("PRAGMA database_list")]
            return f"{' '.join(files)} {value.total_changes}"
    return _ADDRESS_OR_NUMBER.sub("", repr(value))
