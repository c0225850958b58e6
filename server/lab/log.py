"""The lab's record of who ran what, and where."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path

from paretolab.common.protocol.requests import LOG_FILE
from paretolab.common.util.text import printable


class LabLog:
    """Adds lines to a file in the lab's folder, and shows them too."""

    def __init__(self, folder: Path, show: Callable[[str], None]) -> None:
        self._path = folder / LOG_FILE
        self._show = show

    def write(self, text: str) -> None:
        """One line, whatever the text holds. The file is opened anew, so that it can be rotated."""
        line = time.strftime("%Y-%m-%d %H:%M:%S ") + printable(" ".join(text.splitlines()), keep="")
        with contextlib.suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")
        with contextlib.suppress(OSError):  # its terminal may be gone
            self._show(line)
