"""Keeps the files that functions wrote on the clients, under `written/` in the run folder."""

import re
from pathlib import Path

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.protocol.bundle import path_inside
from paretolab.common.protocol.messages import Written

MOST_NAMES = 1000

WRITTEN = "written"  # in a run folder


class WrittenFolder:
    """The folder `written/`, with the names that were kept in it and those left out."""

    def __init__(self, run_folder: Path | None) -> None:
        self.folder = run_folder / WRITTEN if run_folder else None
        self.kept: set[str] = set()  # names, whichever slot wrote them
        self.left_out: set[str] = set()
        self._sizes: dict[Path, int] = {}
        self._total = 0

    def add(self, client: str, written: Written) -> None:
        """No name from a client is taken on trust."""
        slot = [re.sub(r"[^\w-]", "_", each)[:60] or "_" for each in (client, written.slot)]
        left_out = list(written.left_out)
        for name, content in written.files.items():
            if self.folder and self._write(self.folder.joinpath(*slot), name, content):
                self.kept.update([name] if len(self.kept) < MOST_NAMES else [])
            else:
                left_out.append(name)
        self.left_out.update(left_out[: MOST_NAMES - len(self.left_out)])

    def _write(self, folder: Path, name: str, content: bytes) -> bool:
        try:
            path = path_inside(folder, name)
            size = max(len(content), 4096)  # what a file takes on the disk
            total = self._total + size - self._sizes.get(path, 0)
            if ":" in name or total > caps.ALL_WRITTEN_BYTES:  # on Windows, a:b hides in a
                return False
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        except (InputError, OSError):
            return False
        self._sizes[path] = size
        self._total = total
        return True
