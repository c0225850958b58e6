"""The lab's record of who ran what, and where."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from paretolab.common.protocol.requests import LOG_FILE
from paretolab.common.util.text import printable

DAY_SECONDS = 86_400.0
# The characters that the PCs may add to the lab's log in a day: those at one address, and all.
FROM_ONE_ADDRESS = 30_000
FROM_ALL_PCS = 1_000_000


class DailyQuota:
    """Limits what each source adds to a log in a day, so that no PC can fill the disk."""

    def __init__(self, write: Callable[[str], None], for_each: int, for_all: int) -> None:
        self._write = write
        self._for_each = for_each
        self._for_all = for_all
        self._used: Counter[str] = Counter()  # characters
        self._day_ends = 0.0

    def write(self, source: str, text: str) -> None:
        """Write the text if there is room. A line tells when there is no more."""
        if (now := time.monotonic()) >= self._day_ends:
            self._day_ends = now + DAY_SECONDS
            self._used.clear()
        if self._used[source] >= self._for_each or self._used.total() >= self._for_all:
            return
        self._used[source] += len(text)
        self._write(text)
        if self._used[source] >= self._for_each:
            self._write(f"Further lines about {source} are left out, for up to a day.")
        elif self._used.total() >= self._for_all:
            self._write("Further lines about any PC are left out, for up to a day.")


class LabLog:
    """Adds lines to a file in the lab's folder, and shows them too."""

    def __init__(self, folder: Path, show: Callable[[str], None]) -> None:
        self._path = folder / LOG_FILE
        self._show = show
        self._quota = DailyQuota(self.write, FROM_ONE_ADDRESS, FROM_ALL_PCS)

    def write(self, text: str) -> None:
        """One line, whatever the text holds. The file is opened anew, so that it can be rotated."""
        line = time.strftime("%Y-%m-%d %H:%M:%S ") + printable(" ".join(text.splitlines()), keep="")
        with contextlib.suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")
        with contextlib.suppress(OSError):  # its terminal may be gone
            self._show(line)

    def write_about_pc(self, address: str, text: str) -> None:
        """A line that the PC at this address has caused, as far as its daily quota goes."""
        self._quota.write(f"the PC at {address}", text)
