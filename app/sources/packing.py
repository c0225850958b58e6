"""Bundles the files that a problem needs on another PC."""

from pathlib import Path

from msgspec.structs import replace

from paretolab.common import limits
from paretolab.common.errors import InputError
from paretolab.common.protocol.bundle import Bundle, digest_of
from paretolab.common.protocol.messages import Manifest


def read_files(folder: Path, paths: set[Path]) -> dict[str, bytes]:
    try:
        if (size := sum(path.stat().st_size for path in paths)) > limits.PROBLEM_BYTES:
            raise InputError(
                f"The problem's files take {size // limits.MEGABYTE:,} MB, and the limit is "
                f"{limits.PROBLEM_BYTES // limits.MEGABYTE} MB. Put large data on each PC instead."
            )
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(paths)}
    except OSError as error:
        raise InputError(f"Cannot read {error.filename} ({error.strerror}).") from None


def bundle_of(manifest: Manifest, files: dict[str, bytes]) -> Bundle:
    digests = {name: digest_of(content) for name, content in files.items()}
    contents = {digests[name]: content for name, content in files.items()}
    return Bundle(replace(manifest, files=digests), contents)
