"""Finds the file that an output's `file` names, which may be a pattern."""

import glob
import re
from collections.abc import Collection
from pathlib import Path

from paretolab.common.util.files import UNTOUCHED

# A version such as 1.2.10 has whole numbers, and a time such as 0.25 or 1e-05 is one number.
_NUMBER = re.compile(r"((?<![\d.])\d+(?:\.\d+)?(?:e[-+]?\d+)?(?!\.?\d)|\d+)", re.ASCII)


def is_pattern(name: str) -> bool:
    """Whether a name stands for several. Brackets alone are a part of a name."""
    return "*" in name or "?" in name


def written_file(folder: Path, name: str, inputs: Collection[str | None] = ()) -> Path:
    """The file of this name, or the pattern's last match in natural order. It may not exist.

    A match must be the program's work: neither one of its `inputs`, nor a copy that it left alone.
    """
    if not is_pattern(name):
        return folder / name
    names = glob.glob(name.replace("[", "[[]"), root_dir=folder, recursive=True)  # noqa: PTH207  # pathlib refuses a**
    for match in sorted((Path(each).as_posix() for each in names), key=_natural, reverse=True):
        path = folder / match
        if match not in inputs and path.is_file() and path.stat().st_mtime != UNTOUCHED:
            return path
    return folder / name


def _natural(name: str) -> list[list[str | float]]:
    """Texts and numbers by turns, for each part of a path, so that 9 comes before 10."""
    parts = (_NUMBER.split(part) for part in name.split("/"))
    return [[float(x) if place % 2 else x for place, x in enumerate(part)] for part in parts]
