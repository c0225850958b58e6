"""A line under `[variables]` in a `problem.toml`, and the variable that it declares."""

import inspect
from collections.abc import Set
from typing import Literal

from msgspec import Struct

from paretolab.common.errors import InputError
from paretolab.common.problem.variables import Choice, Domain, Integer, Permutation, Real

_CLASSES = {"real": Real, "integer": Integer, "choice": Choice, "permutation": Permutation}
_IMPLIED_TYPES = {"permutation": "permutation", "choices": "choice"}  # by a key that is written


class VariableEntry(Struct, frozen=True):
    """The keys of one variable in a `problem.toml`. All but `type` are its class's arguments."""

    type: Literal["real", "integer", "choice", "permutation", ""] = ""
    lower: int | float | list[int | float] | None = None
    upper: int | float | list[int | float] | None = None
    log: bool = False
    step: int | float | None = None
    choices: list[str | int | float | bool] | None = None
    ordered: bool = False
    unit: str = ""
    size: int | None = None
    when: str | None = None
    permutation: int | list[str | int | float] | None = None  # its `items`

    def to_domain(self, written_keys: Set[str]) -> Domain:
        """The variable that it declares. The keys that the user has written must suit its type."""
        implied = (kind for key, kind in _IMPLIED_TYPES.items() if key in written_keys)
        kind = str(self.type) or next(implied, "real")
        domain_class = _CLASSES[kind]
        keys = {*written_keys} - {"type"}
        arguments = {
            "permutation" if name == "items" else name: each
            for name, each in inspect.signature(domain_class).parameters.items()
        }
        needed = {key for key, each in arguments.items() if each.default is each.empty}
        if missing := needed - keys:
            raise InputError(f"Add {' and '.join(sorted(missing))}.")
        if extra := keys - arguments.keys():
            raise InputError(f"The type {kind!r} takes no {' or '.join(sorted(extra))}. Remove it.")
        domain: Domain = domain_class(**{arguments[key].name: getattr(self, key) for key in keys})
        return domain
