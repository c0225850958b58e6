"""Digests of a function's code and of each value that it reads, by which a change is named.

What the code itself changes is left out: that is a counter or a cache, and no part of the problem.
"""

import argparse
import contextlib
import datetime
import functools
import hashlib
import inspect
import os
import re
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from paretolab.common.loading.loader import MODULE_NAME
from paretolab.common.loading.modules import is_installed
from paretolab.common.problem.definition import Problem
from paretolab.common.protocol.bundle import digest_of_file
from paretolab.sources.accesses import Access, Step, accesses_in
from paretolab.sources.origins import OF_THE_MOMENT, names_from

CODE, VALUE = "the function's code", "the function's value "
# The function may as well write these, or take them for a scratch folder, so they get a warning.
INPUT = "the function's input "
# The objects of these libraries are a process's tools, which differ from one run to the next.
_TOOLS = {"logging", "threading", "_thread", "io", "_io", "random", "itertools", "os", "queue"}
_TOOLS |= {"multiprocessing", "concurrent", "subprocess", "socket", "sqlite3", "tempfile", "_csv"}
_TOOLS |= {"numpy.random", "matplotlib", "tqdm", "rich", "distributed", "joblib", "paretolab"}
_CONSTRUCTORS = ("__init__", "__post_init__", "__new__", "__setstate__")
MOST_KEYS_NAMED = 50
LARGEST_INPUT_BYTES = 50_000_000
_STAMPS = int | float | str | PurePath | datetime.date
_MISSING = object()


def fingerprint_of(problem: Problem, home: Path) -> dict[str, str]:
    """`home` is left out of every path, so that the study's folder may move."""
    walk = _Walk(str(home))
    walk.digests(problem)  # to learn what the code changes
    return walk.digests(problem)


def identity_of(fingerprint: Mapping[str, str]) -> str:
    """One digest for all of a fingerprint's parts. It is empty if there are none."""
    return _hash(sorted(fingerprint.items())) if fingerprint else ""


class _Walk:
    def __init__(self, home: str) -> None:
        self._home = home
        # By an object's id: the keys or attributes that the code sets, with None for any.
        self._changed: dict[int, set[Any]] = {}
        self._set_by_methods: dict[str, set[str]] = {}  # the attributes of `self` that each sets
        self._stamps_in = functools.cache(lambda file: names_from(file, OF_THE_MOMENT))
        self._mentioned = {"__call__", "_evaluate"}

    def digests(self, problem: Problem) -> dict[str, str]:
        self._parts: dict[str, str] = {}
        self._code: dict[int, str] = {}
        self._queue: list[types.FunctionType] = []
        self._record("self", problem.function)
        for name, domain in problem.variables.items():
            if choices := getattr(domain, "choices", None):
                self._record(f"{name}.choices", choices)
        while self._queue:
            self._read_function(self._queue.pop(0))
        return {CODE: _hash(list(self._code.values())), **self._parts}

    def _read_function(self, function: types.FunctionType) -> None:
        code, cells = function.__code__, function.__closure__ or ()
        defaults = dict(
            zip(
                code.co_varnames[: code.co_argcount][::-1],
                (function.__defaults__ or ())[::-1],
                strict=False,
            )
        )
        local = defaults | (function.__kwdefaults__ or {})
        for name, cell in zip(code.co_freevars, cells, strict=True):
            with contextlib.suppress(ValueError):  # an empty cell
                local[name] = cell.cell_contents
        if function.__name__ not in _CONSTRUCTORS:  # what they set is a setting
            self._mentioned.update(code.co_names)
        self._record_inputs(code)
        stamps = self._stamps_in(code.co_filename)
        owners = dict(zip(code.co_freevars, cells, strict=True))
        for access in accesses_in(code):
            names = function.__globals__ if access.is_global else local
            owner = function.__globals__ if access.is_global else owners.get(access.name)
            if access.name in stamps and isinstance(names.get(access.name), _STAMPS):
                continue
            if access.name in names:
                self._read_access(access, names[access.name], owner)
            elif access.name == "self" and access.steps and (access.assigns or access.alters):
                changed = self._set_by_methods.setdefault(function.__name__, set())
                changed.add(access.steps[0].key)

    def _record_inputs(self, code: types.CodeType) -> None:
        """The files and environment variables that the code names, and so probably reads."""
        texts = [each for each in code.co_consts if isinstance(each, str) and len(each) < 200]
        for text in filter(str.isprintable, texts):
            if {"environ", "getenv"} & {*code.co_names} and re.fullmatch(r"[A-Z]\w+", text):
                self._parts[INPUT + text] = _hash(os.environ.get(text))
            with contextlib.suppress(OSError):
                path = Path(self._home, text)
                is_read = not {"w", "a", "wb", "ab"} & {*texts} and path.is_relative_to(self._home)
                if is_read and path.is_file() and path.stat().st_size < LARGEST_INPUT_BYTES:
                    self._parts[INPUT + text] = digest_of_file(path)

    def _read_access(self, access: Access, value: Any, owner: object) -> None:
        label, key = access.name, access.name
        for number, step in enumerate(access.steps, 1):
            if step.key in ("loc", "at") and access.assigns and number == len(access.steps) - 1:
                continue  # pandas' way to the label that follows
            if access.assigns and number == len(access.steps):
                self._changed.setdefault(id(value), set()).add(step.key)
                return
            if (inner := _follow(value, step)) is _MISSING:
                break
            if self._is_changed(owner, key):
                return
            label, owner, key, value = f"{label}{step}", value, step.key, inner
        if access.assigns and not access.steps:
            self._changed.setdefault(id(owner), set()).add(key)
        elif access.alters or access.assigns:
            self._changed.setdefault(id(value), set()).add(None)
        if not self._is_changed(owner, key):
            self._record(label, value)

    def _is_changed(self, owner: object, key: Any) -> bool:
        return owner is not None and key in self._changed.get(id(owner), ())

    def _record(self, label: str, value: Any) -> None:
        """An object's attributes are named one by one, and so are the keys of a scratch mapping."""
        while isinstance(value, types.MethodType) or (
            not inspect.isroutine(value) and "__wrapped__" in _attributes(value)
        ):
            if isinstance(value, types.MethodType):
                self._mentioned.add(value.__name__)
                self._digest(value.__func__, set())
            value = value.__self__ if isinstance(value, types.MethodType) else value.__wrapped__
        if _is_record(value):
            self._digest(type(value), set())
            parts = {f"{label}.{name}": each for name, each in self._settings(value)}
        elif isinstance(value, dict) and None in self._changed.get(id(value), ()):
            keys = [
                key for key in value if isinstance(key, str) and not self._is_changed(value, key)
            ]
            parts = {f"{label}[{key!r}]": value[key] for key in keys[:MOST_KEYS_NAMED]}
        else:
            parts = {label: value}
        for name, each in parts.items():
            with contextlib.suppress(RecursionError):
                digest, name = self._digest(each, set()), VALUE + name
                if not inspect.isroutine(each):
                    # Two functions may each have a value of this name.
                    earlier = self._parts.get(name, digest)
                    self._parts[name] = digest if earlier == digest else _hash([earlier, digest])

    def _settings(self, instance: object) -> Iterator[tuple[str, Any]]:
        methods = self._mentioned.difference(_CONSTRUCTORS) & self._set_by_methods.keys()
        changed = {name for method in methods for name in self._set_by_methods[method]}
        for name, value in _attributes(instance).items():
            if name not in changed and not self._is_changed(instance, name):
                yield name, value

    def _digest(self, value: Any, within: set[int]) -> str:
        if isinstance(value, str | PurePath):
            return _hash(str(value).replace(self._home, ""))
        if isinstance(value, int | float | complex | bytes | np.generic | None):
            return repr(value) if not isinstance(value, bytes) else _hash(value)
        if id(value) in within or None in self._changed.get(id(value), ()):
            return ""
        within.add(id(value))
        try:
            return _hash([self._digest(each, within) for each in self._contents(value, within)])
        finally:
            within.discard(id(value))

    def _contents(self, value: Any, within: set[int]) -> Iterator[object]:
        if isinstance(value, types.CodeType):
            yield from (value.co_code, value.co_names, value.co_consts)
        elif isinstance(value, types.FunctionType | type) and _is_users(value):
            self._note_code(value)
            yield value.__name__
            members = _members(value) if isinstance(value, type) else {}
            yield from (each for name, each in members.items() if not self._is_changed(value, name))
        elif isinstance(value, types.MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, functools.partial):
            yield from (value.func, value.args, value.keywords)
        elif "__wrapped__" in _attributes(value):
            yield value.__wrapped__
        elif inspect.isroutine(value) or isinstance(value, type | types.ModuleType | np.ufunc):
            yield getattr(value, "__name__", "")
        elif isinstance(value, set | frozenset):
            yield from sorted(self._digest(each, within) for each in value)
        elif isinstance(value, dict | types.MappingProxyType):
            yield from (each for each in value.items() if not self._is_changed(value, each[0]))
        elif isinstance(value, list | tuple):
            yield from (
                each for place, each in enumerate(value) if not self._is_changed(value, place)
            )
        elif isinstance(value, np.ndarray):
            for place in self._changed.get(id(value), ()):
                value = value.copy()
                with contextlib.suppress(IndexError, TypeError, ValueError):
                    value[place] = 0
            yield from (value.shape, value.tolist() if value.dtype.hasobject else value.tobytes())
        elif _is_record(value):
            yield from (type(value), *self._settings(value))
        else:
            yield from _state_of(value, self._changed.get(id(value), set()))

    def _note_code(self, value: types.FunctionType | type) -> None:
        if isinstance(value, types.FunctionType) and id(value) not in self._code:
            self._code[id(value)] = self._digest(value.__code__, set())
            self._queue.append(value)


def _hash(value: object) -> str:
    content = value if isinstance(value, bytes) else repr(value).encode(errors="replace")
    return hashlib.sha256(content).hexdigest()[:32]


def _is_users(value: Any) -> bool:
    name = getattr(value, "__module__", None) or getattr(value, "__name__", "")
    if name in (MODULE_NAME, "__main__"):
        return True
    file = getattr(sys.modules.get(name), "__file__", None)
    top = name.partition(".")[0]
    return (
        top != "paretolab" and top not in sys.stdlib_module_names and not is_installed(file or "")
    )


def _is_record(value: object) -> bool:
    is_namespace = isinstance(value, types.SimpleNamespace | argparse.Namespace)
    return (is_namespace or _is_users(type(value))) and bool(_attributes(value))


def _attributes(value: object) -> Mapping[str, Any]:
    slots = [
        name
        for kind in type(value).__mro__
        for name in vars(kind).get("__slots__", ())
        if name[:2] != "__"
    ]
    own = {} if isinstance(value, type) else getattr(value, "__dict__", {})
    return {**own, **{name: getattr(value, name, None) for name in slots}}


def _members(kind: type) -> dict[str, Any]:
    """Of the class and of its bases that are the user's, without such things as line numbers."""
    members = {}
    for base in filter(_is_users, reversed(kind.__mro__)):
        for name, member in vars(base).items():
            member = getattr(member, "__func__", None) or getattr(member, "fget", member)
            if inspect.isfunction(member) or not name.startswith(("__", "_abc_")):
                members[name] = member
    return members


def _follow(value: Any, step: Step) -> Any:
    """Without running the user's code, and so `_MISSING` at a method or a property."""
    if not step.is_attribute:
        with contextlib.suppress(LookupError, TypeError):
            if isinstance(value, dict):
                return dict.get(value, step.key)
            if isinstance(value, list | tuple):
                return value[step.key]
        return _MISSING
    if isinstance(value, types.ModuleType) and not _is_users(value):
        return _MISSING
    return (vars(value) if isinstance(value, type) else _attributes(value)).get(step.key, _MISSING)


def _state_of(value: Any, changed: set[Any]) -> Iterator[object]:
    """Of a library's object, such as a data frame or an interpolator: what would be pickled."""
    module = f"{type(value).__module__}."
    yield type(value).__name__
    if module.startswith("pandas.") and hasattr(value, "to_numpy"):
        if changed:
            for axis in range(value.ndim):
                labels = [key[axis] if isinstance(key, tuple) else key for key in changed]
                value = value.drop(labels, axis=axis, errors="ignore")
        yield from (
            value.to_numpy(),
            [*getattr(value, "index", ())],
            [*getattr(value, "columns", ())],
        )
    elif not module.startswith(tuple(f"{tool}." for tool in _TOOLS)):
        with contextlib.suppress(Exception):
            reduced = value.__reduce_ex__(4)
            parts = [reduced] if isinstance(reduced, str) else reduced[1:]
            yield [list(each) if isinstance(each, Iterator) else each for each in parts]
