"""A problem's code and data in the form in which they are stored and travel."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath

from paretolab.common.errors import InputError
from paretolab.common.protocol.messages import Manifest
from paretolab.common.util.files import UNTOUCHED, clone, link


def digest_of(content: bytes) -> str:
    """The SHA-256 by which a file's content is known."""
    return hashlib.sha256(content).hexdigest()


def digest_of_file(path: Path) -> str:
    """The digest of a file's content, without reading all of it into memory."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Bundle:
    """A manifest of files, and their contents by digest."""

    manifest: Manifest
    contents: Mapping[str, bytes] = field(default_factory=dict, repr=False)  # by digest

    def store_in(self, cache: Path) -> None:
        """Write each file into this folder, under its digest."""
        cache.mkdir(parents=True, exist_ok=True)
        for digest, content in self.contents.items():
            (cache / digest).write_bytes(content)


def path_inside(folder: Path, name: str) -> Path:
    """Where a bundled file goes. Names that lead out of the folder on any system are refused."""
    for flavour in (PurePosixPath, PureWindowsPath):
        path = flavour(name)
        if path.anchor or not path.parts or ".." in path.parts or "\0" in name:
            raise InputError(f"The problem file {name!r} lies outside the problem's folder.")
    return folder / name


def copy_files(manifest: Manifest, cache: Path, folder: Path) -> None:
    """Give `folder` the manifest's files, where it does not have them untouched."""
    for name in filter(None, [manifest.home, *manifest.folders, *manifest.import_roots.values()]):
        if name != ".":
            path_inside(folder, name).mkdir(parents=True, exist_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    for name, digest in manifest.files.items():
        path = path_inside(folder, name)
        if path.is_file() and path.stat().st_mtime == UNTOUCHED:
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        # An external program gets copies of these, so they themselves are never written.
        if manifest.runs_python or not link(cache / digest, path):
            clone(cache / digest, path)
        if digest_of_file(path) != digest:
            path.unlink()
            raise InputError(f"This PC's copy of {name} is damaged. It will be fetched again.")
