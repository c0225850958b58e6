"""Holds the `keep` files of feasible designs on their PC, until the server wants them."""

import contextlib
import json
import os
import shutil
import uuid
import zlib
from collections.abc import Iterable
from pathlib import Path

from paretolab.common import caps
from paretolab.common.protocol.messages import Piece, PieceRequest
from paretolab.common.protocol.transfer import read_piece
from paretolab.common.util import disk
from paretolab.common.util.scratch import slot_scratch

FOLDER = ".kept"  # among a run's evaluations
SWEEP_BYTES = 64 * caps.MEGABYTE
LEAST_BYTES = 64 * 1024
MOST_NAMES_LEFT_OUT = 20


class KeptFiles:
    """A design's files are one uncompressed ZIP archive, whose comment lists those left out."""

    def __init__(self, evaluations: Path, pc: str = "") -> None:
        self._folder = evaluations / FOLDER
        self._pc = pc
        self._unswept = 0

    def put(self, key: str, home: Path, paths: Iterable[Path]) -> None:
        """Store files from the folder `home` under a design's key.

        If that fails, they are later named as missing, and the result itself stands.
        """
        import zipfile  # slow to import

        partial = (slot_scratch() or self._folder) / f"{uuid.uuid4().hex}.partial"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with zipfile.ZipFile(partial, "w", strict_timestamps=False) as archive:
                size = 0
                left_out = []
                for length, path in sorted((path.stat().st_size, path) for path in paths):
                    name = os.fsencode(path.relative_to(home).as_posix()).decode(errors="replace")
                    size += length
                    if size <= caps.DESIGN_BYTES and len(archive.filelist) < caps.DESIGN_FILES:
                        archive.write(path, name)
                    else:
                        left_out.append(name[-200:])
                archive.comment = json.dumps(left_out[:MOST_NAMES_LEFT_OUT]).encode()
            self._unswept += max(LEAST_BYTES, partial.stat().st_size)
            archive_path = self._folder / _file_name(key, self._pc)
            if not archive_path.exists():  # the server may be in the middle of it
                shutil.move(partial, archive_path)
            if self._unswept > SWEEP_BYTES:
                self._unswept = 0
                disk.sweep(self._folder.glob(_file_name("*", self._pc)), caps.KEPT_BYTES)
        except OSError:
            pass
        finally:
            disk.remove(partial)


def _file_name(key: str, pc: str) -> str:
    """PCs may share a home folder, and one must never send what another has worked out."""
    return f"{key}-{zlib.crc32(pc.encode(errors='replace')):08x}" if pc else key


def answer(evaluations: Path | None, request: PieceRequest, pc: str = "") -> Piece:
    """A piece of a design's archive, or an empty one if this PC lacks it or the run's folder."""
    if evaluations:
        with contextlib.suppress(OSError):
            return read_piece(evaluations / FOLDER / _file_name(request.id, pc), request)
    return Piece(request.id, 0, request.offset, b"")


def matching(folder: Path, patterns: Iterable[str]) -> dict[Path, tuple[int, int]]:
    """The files that the patterns name, or that lie in folders they name, with sizes and times."""
    named = {path for pattern in patterns for path in (folder / pattern, *folder.glob(pattern))}
    found = {}
    for path in named | {inner for each in named for inner in each.glob("**/*")}:
        with contextlib.suppress(OSError):
            if path.is_file():
                found[path] = (path.stat().st_size, path.stat().st_mtime_ns)
    return found
