"""Bundles the files and the packages that a problem needs on another PC."""

import os
import posixpath
import sys
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace
from packaging.requirements import Requirement

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.loading.modules import is_installed, modules_in
from paretolab.common.packages import urls
from paretolab.common.packages.requirements import declared_in, python_declared_in, require_python
from paretolab.common.packages.wheels import wheel_files
from paretolab.common.protocol.bundle import Bundle, digest_of
from paretolab.common.protocol.messages import Manifest

# A folder of modules is the user's if it lies within this many levels above the problem's.
NEARBY_LEVELS = 3


def own_roots(home: Path, entries: Iterable[str]) -> list[Path]:
    """Those entries of `sys.path` that hold the user's modules, and not something installed."""
    preset = {
        os.path.realpath(each)
        for each in os.environ.get("PYTHONPATH", "").split(os.pathsep)
        if each
    }
    above = [folder for folder in home.parents[:NEARBY_LEVELS] if folder != folder.parent]
    roots = []
    for root in (Path(os.path.normpath(home / entry)) for entry in entries):
        is_near = any(map(root.is_relative_to, above)) and os.path.realpath(root) not in preset
        if (is_near or root.is_relative_to(home)) and root.is_dir() and not is_installed(str(root)):
            # Compiled modules suit one system only, and need their neighbours.
            is_plain = all(path.suffix == ".py" for path in modules_in(root).values())
            if is_plain and not root.is_relative_to(sys.prefix):
                roots.append(root)
    return list(dict.fromkeys([home, *roots]))


def bundle_of(
    manifest: Manifest,
    home: Path,
    roots: Sequence[Path],
    paths: set[Path],
    made: Mapping[Path, bytes] = {},
) -> Bundle:
    """Bundle the files at `paths`, and those `made` in memory, each in its place among the others.

    `manifest.entry` is in `home`, and `roots` are the folders that modules are imported from.
    """
    used = [root for root in roots if any(path.is_relative_to(root) for path in paths)]
    top = Path(os.path.commonpath([home, *used, *(path.parent for path in paths if path != home)]))
    files = _read({path for path in paths if not path.is_dir()}) | dict(made)
    digests = {path: digest_of(content) for path, content in files.items()}

    def name(path: Path) -> str:
        return path.relative_to(top).as_posix()

    manifest = replace(
        manifest,
        entry=name(home / manifest.entry),
        files={name(path): digest for path, digest in digests.items()},
        folders=sorted(name(path) for path in paths - files.keys() - {top}),
        import_roots={str(root): name(root) for root in used if root != home},
    )
    return Bundle(manifest, {digests[path]: content for path, content in files.items()})


def digests_from_home(manifest: Manifest) -> dict[str, str]:
    """Each file's digest, by its path from the working folder."""
    home = f"/{manifest.home}"
    return {posixpath.relpath(f"/{name}", home): digest for name, digest in manifest.files.items()}


def _read(paths: set[Path]) -> dict[Path, bytes]:
    try:
        if (size := sum(path.stat().st_size for path in paths)) > caps.PROBLEM_BYTES:
            raise InputError(
                f"The problem's files take {size // caps.MEGABYTE:,} MB, and the limit is "
                f"{caps.PROBLEM_BYTES // caps.MEGABYTE} MB. Put large data on each PC instead."
            )
        return {path: path.read_bytes() for path in sorted(paths)}
    except OSError as error:
        raise InputError(f"Cannot read {error.filename} ({error.strerror}).") from None


def with_packages(manifest: Manifest, declaring: Sequence[Path], home: Path) -> Manifest:
    """The manifest, with what these files require. Their paths then start at `home`."""
    wanted = [
        _from_home(Requirement(text), file, home)
        for file in declaring
        for text in declared_in(file)
    ]
    versions = ",".join(filter(None, map(python_declared_in, declaring)))
    require_python(versions)
    return replace(
        manifest,
        requires=[*dict.fromkeys(map(str, wanted))],
        requires_python=versions,
        fetch_id=uuid.uuid4().hex if any(urls.can_change(each.url) for each in wanted) else "",
    )


def _from_home(requirement: Requirement, file: Path, home: Path) -> Requirement:
    if not requirement.url or not (path := urls.local_path(requirement.url, file.parent)):
        return requirement
    source = f"{file.name}: The source of {requirement.name}, {path},"
    try:
        is_folder = path.is_dir()
        is_file = path.is_file()
    except OSError as error:
        raise InputError(f"{source} cannot be read ({error.strerror}). Check the path.") from None
    if is_folder:
        raise InputError(
            f"{source} is a folder, which may differ between PCs. Make a wheel of it with "
            "`uv build --wheel`, and name that in [tool.uv.sources] or after the `@`."
        )
    if is_file and path.drive == home.drive:
        requirement.url = urls.with_path(requirement.url, Path(os.path.relpath(path, home)))
    elif not is_file and urls.is_relative(requirement.url):
        raise InputError(f"{source} does not exist. Check the path.")
    return requirement


def package_files(manifest: Manifest, home: Path) -> set[Path]:
    """The wheels and archives that travel with the problem."""
    if not manifest.requires:
        return set()
    named = (Requirement(text).url for text in manifest.requires)
    paths = (urls.local_path(url, home) for url in named if url and urls.is_relative(url))
    return {*wheel_files(home), *(Path(os.path.normpath(path)) for path in paths if path)}
