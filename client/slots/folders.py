"""The evaluations' own folders, and what is kept of those that failed."""

import contextlib
import itertools
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

from paretolab.client.kept_files import KeptFiles
from paretolab.common import caps
from paretolab.common.problem.context import temporary_folder
from paretolab.common.simulator.input_files import LARGE_BYTES
from paretolab.common.util import disk


class EvaluationFolders:
    """Makes each evaluation's folder in `parent`, or as a temporary one.

    Several processes share `parent`. They note each kept failure there, as an empty file
    `.failed/NAME.BYTES`.
    """

    def __init__(
        self,
        parent: Path | None,
        announce: Callable[[Path | None], None] = lambda _: None,
        keeps_all: bool = False,
        pc: str = "",
    ) -> None:
        self._parent = parent
        self.announce = announce
        self.keeps_all = keeps_all
        self.kept_files = KeptFiles(parent, pc) if parent and not keeps_all else None

    def make(self, label: str) -> Path:
        """Make an empty folder for an evaluation, and announce it."""
        folder = self._make_in(self._parent, label) if self._parent else temporary_folder(label)
        self.announce(folder)
        return folder

    def _make_in(self, parent: Path, label: str) -> Path:
        """A retry replaces its failure. A slot that repeats a straggler gets a folder apart."""
        parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            folder = parent / (f"{label}-{attempt}" if attempt > 1 else label)
            if folder.exists():
                for mark in (parent / ".failed").glob(f"{folder.name}.*"):
                    with contextlib.suppress(OSError):  # another slot was first
                        mark.unlink()
                        shutil.rmtree(folder)
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                break
        return folder

    def keep_failed(self, folder: Path, inputs: Iterable[str] = ()) -> bool:
        """Keep a failure's folder, without its large `inputs`, and say whether it is kept.

        It is deleted instead if the caps are reached, or the disk is short of room.
        """
        with contextlib.suppress(OSError):
            for path in (folder / name for name in inputs):
                if path.is_file() and path.stat().st_size >= LARGE_BYTES:
                    path.unlink()
            if not self._parent:
                return folder.exists()
            size = disk.size_of(folder)
            marks = self._parent / ".failed"
            marks.mkdir(exist_ok=True)
            sizes = [int(mark.suffix[1:]) for mark in marks.glob("[0-9]*.[0-9]*")]
            fits = len(sizes) < caps.KEPT_FOLDERS and sum(sizes) + size <= caps.KEPT_BYTES
            if fits and shutil.disk_usage(folder).free > 10 * (size + caps.MEGABYTE):
                (marks / f"{folder.name}.{size}").touch()
                return True
        shutil.rmtree(folder, ignore_errors=True)
        return False
