"""The settings of a run, as stored in its folder and sent to its clients."""

from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from paretolab.common.errors import InputError, unknown

StructT = TypeVar("StructT", bound=Struct)


class Termination(Struct, frozen=True):
    """When a run ends. Unlike its other settings, these may change when it is continued."""

    evaluations: int | None = None
    generations: int | None = None
    max_time: float | None = None
    target: str | None = None
    stall: int | None = None


class Settings(Struct, frozen=True):
    algorithm: str
    options: dict[str, Any]
    population: int
    subpopulations: int
    archive: int = 100
    epoch: int = 1
    seed: int = 1
    asynchronous: bool = False
    timeout: float | None = None
    retries: int = 0
    noisy: bool = False
    delay: float = 0.0
    stop: Termination = Termination()


def read_fields(kind: type[StructT], values: Mapping[str, Any], what: str) -> StructT:
    """Check the user's values against a struct's fields and types, with exact messages."""
    fields = {field.name: field.type for field in msgspec.structs.fields(kind)}
    checked = {}
    for name, value in values.items():
        if name not in fields:
            raise unknown(what, name, fields)
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        try:
            checked[name] = msgspec.convert(plain, fields[name], strict=False)
        except msgspec.ValidationError as error:
            expected = msgspec.inspect.type_info(fields[name])
            if isinstance(expected, msgspec.inspect.LiteralType):
                raise unknown(name, value, map(str, expected.values)) from None
            raise InputError(f"The {what} {name} cannot be {value!r}. {error}.") from None
    return kind(**checked)
