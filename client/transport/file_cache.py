"""The problem files that this PC has received, kept by content hash."""

import contextlib
import time
import uuid
from pathlib import Path

from paretolab.common.protocol.bundle import digest_of

UNUSED_DAYS = 30


class FileCache:
    """Several clients may share the folder. Problems run on copies, so none can spoil it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        for path in folder.iterdir():
            with contextlib.suppress(OSError):
                if time.time() - path.stat().st_mtime > UNUSED_DAYS * 86_400:
                    path.unlink()

    def has(self, digest: str) -> bool:
        try:
            intact = digest_of(self.read(digest)) == digest
            (self._folder / digest).touch()
        except OSError:
            return False
        return intact

    def read(self, digest: str) -> bytes:
        return (self._folder / digest).read_bytes()

    def add(self, content: bytes) -> None:
        self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        partial = self._folder / uuid.uuid4().hex
        partial.write_bytes(content)
        partial.replace(self._folder / digest_of(content))
