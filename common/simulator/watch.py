"""Watches a running program's files for the texts of `fail_if`."""

import contextlib
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from paretolab.common import caps
from paretolab.common.simulator.outputs.text import OutputFile

LOOK_SECONDS = 0.25
READ_BYTES = caps.MEGABYTE
ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "cp1252", "cp850")


def failure_line(paths: Iterable[Path], texts: Collection[str]) -> str | None:
    """The first line of these files that contains one of the texts."""
    if not texts:
        return None
    for path in dict.fromkeys(paths):
        if path.is_file() and (line := OutputFile(path, tuple(texts)).first_line_with(texts)):
            return line
    return None


class FailureWatch:
    """Reads each byte once. Only where a text may stand is the file read as after the program."""

    def __init__(self, paths: Callable[[], list[Path]], texts: Collection[str]) -> None:
        self._paths = paths
        self._texts = texts
        self._spellings = {text.encode(each, "replace") for text in texts for each in ENCODINGS}
        self._read: dict[Path, int] = {}  # how far each file has been
        self.line: str | None = None  # once it has been found

    @contextlib.contextmanager
    def ending_with(self, end: Callable[[], None]) -> Iterator[None]:
        """While this is open, `end` is called as soon as one of the texts appears."""
        if not self._texts:
            yield
            return
        is_over = threading.Event()

        def watch() -> None:
            while not is_over.wait(LOOK_SECONDS):
                with contextlib.suppress(OSError):  # a file has just gone, or is locked
                    self.line = failure_line(
                        filter(self._may_have_text, self._paths()), self._texts
                    )
                if self.line:
                    end()
                    return

        thread = threading.Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            is_over.set()
            thread.join()

    def _may_have_text(self, path: Path) -> bool:
        if not path.is_file():
            return False
        overlap = max(map(len, self._spellings))
        read = self._read.get(path, 0)
        size = path.stat().st_size
        start = 0 if size < read else max(0, read - overlap)  # a shorter file was written anew
        self._read[path] = size
        if size == read:
            return False
        with path.open("rb") as file:
            for offset in range(start, size, READ_BYTES):
                file.seek(offset)
                content = file.read(READ_BYTES + overlap)
                if any(each in content for each in self._spellings):
                    return True
        return False
