"""How a PC gets the server's version of paretolab. Every later version keeps all of this.

A frame here is `[0, message]`, whatever protocol the two sides have otherwise. The package is a zip
file that can be put on the import path once it is unpacked.
"""

import functools
import hashlib
import io
import zipfile
from collections.abc import Iterator
from importlib import util
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from paretolab.common import VERSION
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import Count, Digest, Name

EVERY_PROTOCOL = 0
PART_BYTES = 32_768
# The client of the server's version is started with this variable set. It ends when its input
# closes, and with the status below if it meets a server of yet another version.
IS_STAND_IN = "PARETOLAB_STAND_IN"
OTHER_VERSION_STATUS = 75
_PACKAGES = ("paretolab", "paretolab.client", "paretolab.common", "paretolab.server")


class ReleaseRequest(Struct, frozen=True, tag=True):
    """Asks for the package, from this byte on."""

    offset: Count


class ReleasePart(Struct, frozen=True, tag=True):
    """A piece of the package, with what a PC needs to run it."""

    version: Name
    digest: Digest
    size: Count
    requires: list[str]
    requires_python: str
    offset: Count
    content: bytes


def encode(message: ReleaseRequest | ReleasePart) -> bytes:
    """The frame for either message."""
    return codec.pack((EVERY_PROTOCOL, message))


def is_about_release(frame: bytes) -> bool:
    """Whether the frame is one of these."""
    return frame.startswith(b"\x92\x00")


def answer(frame: bytes) -> bytes:
    """The server's answer to a request. Raises `ProtocolError`."""
    _, request = codec.unpack(frame, tuple[int, ReleaseRequest])
    whole = own_release()
    start = request.offset
    return encode(replace(whole, offset=start, content=whole.content[start : start + PART_BYTES]))


@functools.cache
def own_release() -> ReleasePart:
    """The whole package of this paretolab. Take it early, before an upgrade changes the files."""
    requires, python = _requirements()
    lines = ["Metadata-Version: 2.1", "Name: paretolab", f"Version: {VERSION}"]
    lines += [f"Requires-Dist: {each}" for each in requires]
    files = {name: path.read_bytes() for name, path in _own_files()}
    files[f"paretolab-{VERSION}.dist-info/METADATA"] = "\n".join([*lines, ""]).encode()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in sorted(files):
            # Without a date, so that the same code always has the same digest.
            archive.writestr(zipfile.ZipInfo(name), files[name], zipfile.ZIP_DEFLATED, 1)
    content = packed.getvalue()
    digest = hashlib.sha256(content).hexdigest()
    return ReleasePart(VERSION, digest, len(content), requires, python, 0, content)


def _requirements() -> tuple[list[str], str]:
    from importlib import metadata  # slow to import, and only a server needs it

    try:
        package = metadata.distribution("paretolab")
    except metadata.PackageNotFoundError:
        return [], ""
    needed = [each for each in package.requires or () if "extra ==" not in each]
    return needed, (package.metadata.get_all("Requires-Python") or [""])[0]


def _own_files() -> Iterator[tuple[str, Path]]:
    """Each by its name in the package. In an editable install the four parts lie apart."""
    for package in _PACKAGES:
        spec = util.find_spec(package)
        assert spec and spec.origin
        folder = Path(spec.origin).parent
        for path in folder.rglob("*"):
            if path.is_file() and "__pycache__" not in path.relative_to(folder).parts:
                yield f"{package.replace('.', '/')}/{path.relative_to(folder).as_posix()}", path
