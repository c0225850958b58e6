"""Writing and copying files."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from paretolab.common.errors import RunError
from paretolab.common.util import platform

# The modification time of every copy, by which a later change shows whatever the clock's steps.
UNTOUCHED = 1_000_000_000
FULL_BYTES = 64 * 1024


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


def clone(source: Path, target: Path) -> None:
    """A copy that may be run. Where the file system can, the two share blocks until one changes."""
    target.unlink(missing_ok=True)
    if not platform.share_blocks(source, target):
        shutil.copyfile(source, target)
    target.chmod(0o700)
    os.utime(target, (UNTOUCHED, UNTOUCHED))


def link(source: Path, target: Path) -> bool:
    """Make `target` another name of the same file, and say whether that was possible."""
    try:
        target.unlink(missing_ok=True)
        target.hardlink_to(source)
    except OSError:
        return False
    return True


def disk_is_full(folder: Path) -> bool:
    """Whether the folder's disk has next to no room left."""
    try:
        return shutil.disk_usage(folder).free < FULL_BYTES
    except OSError:
        return False


def is_plain_file(file: Path, folder: Path) -> bool:
    """Whether it is a file in the folder, and the way to it has no link and no `..`.

    In a lab, those could lead to another user's run, or to the token.
    """
    try:
        return file.is_file() and file.resolve() == folder.resolve() / file.relative_to(folder)
    except (OSError, ValueError):  # such as a name that is too long
        return False
