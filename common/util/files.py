"""Writes files so that nobody sees half of one."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from paretolab.common.errors import RunError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` only once it is complete."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise RunError(
            f"Cannot write {path} ({error.strerror}). Close any program that has it open, "
            "check the folder and the free disk space, and run the command again."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
