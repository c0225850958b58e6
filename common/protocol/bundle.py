"""A problem's code and data in the form in which they are stored and travel."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath

from paretolab.common.errors import InputError
from paretolab.common.protocol.messages import Manifest


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class Bundle:
    manifest: Manifest
    contents: Mapping[str, bytes] = field(default_factory=dict, repr=False)  # by digest


def path_inside(folder: Path, name: str) -> Path:
    """Where a bundled file goes. Names that lead out of the folder on any system are refused."""
    for flavour in (PurePosixPath, PureWindowsPath):
        path = flavour(name)
        if path.anchor or not path.parts or ".." in path.parts or "\0" in name:
            raise InputError(f"The problem file {name!r} lies outside the problem's folder.")
    return folder / name


def unpack_files(manifest: Manifest, read: Callable[[str], bytes], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, digest in manifest.files.items():
        path = path_inside(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(read(digest))
        path.chmod(0o700)  # any of them may be the simulator
