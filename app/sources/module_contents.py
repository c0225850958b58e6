"""Measures what some modules hold, so that two processes can compare theirs."""

import argparse
import enum
import sys
import types
from collections import defaultdict, deque
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from paretolab.common.loading.modules import is_installed
from paretolab.common.loading.places import ModulePlace, Step
from paretolab.sources.pickle_digest import PickleDigest

# Beyond these, a container is measured as one value.
MOST_ITEMS, MOST_PLACES = 1_000, 20_000
LARGEST_FORM_BYTES = 20_000  # what a process makes up for itself is small
# Nothing can tell one of these from an equal one.
_PLAIN = (
    *(str, bytes, int, float, complex, tuple, frozenset, range),
    *(PurePath, np.generic, types.NoneType),
)


class Measure(NamedTuple):
    """What lies in one place. A container's items and an object's attributes have their own."""

    digest: str
    form: str = ""  # the digest without what a process makes up for itself
    left_out: tuple[str, ...] = ()  # of the form
    size: int = 0
    is_picklable: bool = True
    holds: frozenset[ModulePlace] = frozenset()  # the places of other objects that it is or holds
    keys: tuple[Step, ...] = ()  # of a dictionary, in order
    library_names: frozenset[str] = frozenset()  # if it belongs to installed modules


class ModuleContents:
    """The values in these loaded modules, and a measure of each. Paths count from the `folders`."""

    def __init__(self, modules: Sequence[str], folders: Sequence[Path]) -> None:
        self._modules = modules
        self._folders = folders
        self._library_names = _library_names()
        self.values: dict[ModulePlace, Any] = {}  # each after its owner
        self.first_places: dict[
            int, ModulePlace
        ] = {}  # by the ids of the objects that are not plain
        self._steps: dict[ModulePlace, tuple[Step, ...]] = {}  # to the parts of what has any
        self._find_places()
        self.measures = {place: self._measure(place) for place in self.values}

    def _find_places(self) -> None:
        waiting = deque((ModulePlace(name), sys.modules[name]) for name in self._modules)
        for place, module in waiting:
            self.first_places[id(vars(module))] = place.child("__dict__")
        while waiting:
            place, value = waiting.popleft()
            self.values[place] = value
            is_known = id(value) in self.first_places or id(value) in self._library_names
            is_other_module = isinstance(value, types.ModuleType) and place.route
            if is_known or is_other_module or _is_plain(value):
                continue
            self.first_places[id(value)] = place
            has_room = not place.route or len(self.values) + len(waiting) < MOST_PLACES
            if has_room and (parts := self._parts_of(value)) is not None:
                self._steps[place] = tuple(parts)
                waiting += ((place.child(step), part) for step, part in parts.items())

    def _parts_of(self, value: Any) -> dict[Step, Any] | None:
        """None for what is measured, and sent, as a whole."""
        if type(value) is dict and len(value) <= MOST_ITEMS:
            if all(type(key) in (str, int) for key in value):
                return {(key,): part for key, part in value.items()}
        elif type(value) is list and len(value) <= MOST_ITEMS:
            if not all(map(_is_plain, value)):
                return {(index,): part for index, part in enumerate(value)}
        elif self._is_all_attributes(value):
            return {name: part for name, part in vars(value).items() if _is_set(value, name, part)}
        return None

    def _is_all_attributes(self, value: Any) -> bool:
        kind: Any = type(value)
        if isinstance(value, type):
            return value.__module__ in self._modules
        if kind in (types.SimpleNamespace, argparse.Namespace) or isinstance(
            value, types.ModuleType
        ):
            return True
        has_slots = any(vars(base).get("__slots__") for base in kind.__mro__)
        is_simple = isinstance(value, enum.Enum) or kind.__new__ is object.__new__
        is_users = kind.__module__ in self._modules
        return is_users and is_simple and not has_slots and hasattr(value, "__dict__")

    def _measure(self, place: ModulePlace) -> Measure:
        value = self.values[place]
        if names := self._library_names.get(id(value)):
            return Measure("", library_names=frozenset(names))
        names_of_others = self.first_places
        is_first = names_of_others.get(id(value)) == place
        subject = _kind_of(value) if place in self._steps else value
        if is_first:
            del names_of_others[id(value)]
        whole = PickleDigest(subject, self._folders, names_of_others)
        form = whole
        if whole.size <= LARGEST_FORM_BYTES:
            form = PickleDigest(subject, self._folders, names_of_others, only_form=True)
        if is_first:
            names_of_others[id(value)] = place
        keys = self._steps.get(place, ()) if type(value) is dict else ()
        holds = frozenset(whole.named)
        left_out = tuple(form.left_out)
        return Measure(whole.digest, form.digest, left_out, whole.size, whole.is_whole, holds, keys)


def _is_plain(value: object) -> bool:
    return isinstance(value, _PLAIN) and not isinstance(value, enum.Enum)


def _is_set(owner: object, name: str, value: object) -> bool:
    """Whether an attribute is one that a user sets, and not one that Python keeps."""
    if isinstance(value, types.ModuleType) and isinstance(owner, types.ModuleType):
        return value.__name__ != f"{owner.__name__}.{name}"  # a package gains what is imported
    is_special = name.startswith("__") and name.endswith("__")
    return isinstance(value, types.FunctionType) or not (is_special or name == "_abc_impl")


def _kind_of(value: Any) -> object:
    """What must be the same for an object to be changed in place."""
    if isinstance(value, type):
        return value.__module__, value.__qualname__, value.__bases__
    if isinstance(value, types.ModuleType):
        return value.__name__
    return type(value), len(value) if type(value) is list else None


def _library_names() -> dict[int, set[str]]:
    """The names that installed modules have for their objects, such as `os.environ`, by id."""
    found = defaultdict(set)
    for module, loaded in list(sys.modules.items()):
        names = getattr(loaded, "__dict__", {})
        file = names.get("__file__")
        if module in sys.builtin_module_names or (isinstance(file, str) and is_installed(file)):
            for name, value in list(names.items()):
                if not issubclass(type(value), _PLAIN) and module != "__main__":
                    found[id(value)].add(f"{module}.{name}")
    return dict(found)
