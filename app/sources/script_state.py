"""Finds what a script has set up besides its function, which a slot's own imports would lack."""

import argparse
import logging
import re
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from paretolab.common.loading.unpickling import LogFile, ModuleValue
from paretolab.sources.origins import OF_THE_PC, names_from

DEEPEST = 8


def module_values(modules: Mapping[str, Path], script: str) -> Iterator[ModuleValue]:
    """The data in these modules and their classes, as after `model.LOAD = 2`.

    What a module takes from its PC is left for each PC to take, unless the script assigns it.
    """
    for module, file in modules.items():
        of_the_pc = names_from(file, OF_THE_PC)
        for name, value in list(vars(sys.modules[module]).items()):
            if name in of_the_pc and not re.search(rf"\.{name}\b(\[.*\]|\.\w+)* *=[^=]", script):
                continue
            is_class = isinstance(value, type) and value.__module__ == module
            parts = vars(value) if is_class and not hasattr(value, "__members__") else {}
            named = {name: value} | {f"{name}.{key}": each for key, each in parts.items()}
            for path, each in named.items():
                is_special = path.rpartition(".")[2].startswith(("__", "_field"))
                if not is_special and _is_data(each, modules, DEEPEST):
                    yield ModuleValue(module, path, each)


def _is_data(value: Any, modules: Mapping[str, Path], depth: int) -> bool:
    if isinstance(value, int | float | complex | str | bytes | Path | np.generic | None):
        return True
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    if isinstance(value, dict):
        parts = [*value, *value.values()]
    elif isinstance(value, list | tuple | set | frozenset):
        parts = list(value)
    elif type(value) in (types.SimpleNamespace, argparse.Namespace) or (
        type(value).__module__ in modules and hasattr(value, "__dict__")
    ):
        parts = list(vars(value).values())
    else:
        return False
    return depth > 0 and all(_is_data(part, modules, depth - 1) for part in parts)


def log_files() -> Iterator[LogFile]:
    others = logging.root.manager.loggerDict.values()
    for logger in (logging.root, *(each for each in others if isinstance(each, logging.Logger))):
        for handler in logger.handlers:
            if isinstance(handler, logging.FileHandler) and Path(handler.baseFilename).is_file():
                level = max(logger.getEffectiveLevel(), handler.level)
                layout = getattr(handler.formatter, "_fmt", None)
                layout = layout if layout and "%(" in layout else None
                yield LogFile(logger.name, Path(handler.baseFilename).name, level, layout)
