"""The pictures among the designs' kept files, for the report to hold."""

import base64
import contextlib
from pathlib import Path, PurePosixPath

from msgspec import Struct

from paretolab.common.util.files import is_plain_file

PICTURE_KINDS = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".gif": "image/gif",
    ".webp": "image/webp",
    ".svg": "image/svg+xml",
}
MOST_PER_DESIGN = 12
MOST_BYTES = 1_500_000  # in the page, where they take a third more


class Picture(Struct, frozen=True):
    """A kept file that a browser can show."""

    path: str  # from the run's folder
    data: str  # as an address. If it is empty, the page loads the file itself


def read_pictures(folder: Path, files: dict[int, list[str]]) -> dict[int, list[Picture]]:
    """Each design's pictures. The page holds those of the first designs, as far as they fit."""
    pictures: dict[int, list[Picture]] = {}
    room = MOST_BYTES
    for id, paths in files.items():
        for path in [each for each in paths if _kind_of(each)][:MOST_PER_DESIGN]:
            data = ""
            file = folder / path
            with contextlib.suppress(OSError):  # its design may just have left the front
                if is_plain_file(file, folder) and file.stat().st_size <= room:
                    content = file.read_bytes()
                    room -= len(content)
                    data = f"data:{_kind_of(path)};base64,{base64.b64encode(content).decode()}"
            pictures.setdefault(id, []).append(Picture(path, data))
    return pictures


def _kind_of(path: str) -> str | None:
    return PICTURE_KINDS.get(PurePosixPath(path).suffix.lower())
