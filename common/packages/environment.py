"""Builds a cached virtual environment: the packages that this one lacks, and a view of the rest."""

import contextlib
import functools
import hashlib
import os
import re
import shutil
import site
import socket
import subprocess
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.tags import sys_tags
from packaging.utils import canonicalize_name

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.packages import NO_INSTALL, WHEELS, installed, urls
from paretolab.common.packages.installer import install
from paretolab.common.packages.requirements import (
    implied_by,
    is_met,
    lacking,
    needed_by,
    pin_to_wheel,
)
from paretolab.common.packages.wheels import wheel_files, wheels_in
from paretolab.common.protocol.bundle import digest_of_file
from paretolab.common.protocol.messages import Manifest
from paretolab.common.util import disk, platform, release_path
from paretolab.common.util.scratch import PREFIX, Scratch
from paretolab.common.util.text import printable

IN_USE_DAYS = 7  # one that was used so lately may be held by a PC whose locks do not show
# Runs whenever the environment's Python starts. It is a module, since a .pth file may run twice.
_START_UP = """\
# The problem's packages come first, then PYTHONPATH, then the packages of the PC.
import os, site, sys

given = [os.path.abspath(each) for each in os.environ.get("PYTHONPATH", "").split(os.pathsep)]
sys.path.sort(key=lambda entry: entry in given)
for folder in {folders!a}:
    site.addsitedir(folder)
"""


def environment_for(manifest: Manifest, home: Path) -> Path | None:
    """An environment with the problem's packages, or None if this one will do.

    `home` is the problem's folder. The environment is not swept while this process lives.
    """
    if not (missing := ", ".join(lacking(manifest.requires, home))):
        return None
    if os.environ.get(NO_INSTALL):
        raise InputError(
            f"This PC lacks {missing}, and its owner has forbidden installing. Install that "
            f"beside paretolab, or start without --no-install and {NO_INSTALL}."
        )
    parent = disk.user_folder() / release_path.ENVIRONMENTS
    try:
        key = _key(manifest, home)
        parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        if not (folder := _ready(parent, key)):
            with _turn_to_build(parent, key):
                folder = _ready(parent, key) or _add(parent, key, manifest.requires, home, missing)
        _hold_for_good(folder)
    except (OSError, ImportError, InputError, subprocess.SubprocessError) as error:
        raise InputError(
            f"Cannot install {missing}. Check the names, or put their wheels in a folder "
            f"`{WHEELS}` beside the problem.\n{error}"
        ) from None
    return folder


def _ready(parent: Path, key: str) -> Path | None:
    """A complete environment with this key. Of several, every PC takes the same."""
    return min((mark.parent for mark in parent.glob(f"{PREFIX}*/ready-{key}")), default=None)


@contextlib.contextmanager
def _turn_to_build(parent: Path, key: str) -> Iterator[None]:
    """Wait only for this PC's own build of the same environment. Another PC may be suspended.

    The lock merely saves work, since each build has a folder of its own.
    """
    place = int(key[:10], 16)
    with (parent / f".lock-{socket.gethostname()}").open("ab") as locks:
        is_locked = False
        with contextlib.suppress(OSError):  # this file system has no locks
            is_locked = platform.lock_byte(locks.fileno(), place, wait=True)
        try:
            yield
        finally:
            if is_locked:
                platform.unlock_byte(locks.fileno(), place)


def _add(parent: Path, key: str, requires: Sequence[str], home: Path, missing: str) -> Path:
    disk.sweep(parent.glob("[!.]*"), caps.ENVIRONMENT_BYTES, IN_USE_DAYS)
    with contextlib.closing(Scratch(parent)) as scratch:
        print(printable(f"Installing {missing} in {scratch.path}"), file=sys.stderr, flush=True)
        _build(scratch.path, requires, home)
        if earlier := _ready(parent, key):  # from a PC that shares this home folder
            return earlier
        scratch.keep()
    (scratch.path / f"ready-{key}").touch()
    return scratch.path


@functools.cache
def _hold_for_good(environment: Path) -> disk.Hold:
    return disk.Hold(environment)


def place_in(environment: Path, name: str) -> Path:
    """One of the environment's folders, such as "purelib" or "scripts"."""
    return Path(sysconfig.get_path(name, "venv", {"base": str(environment)}))


def _key(manifest: Manifest, home: Path) -> str:
    """A digest of everything that decides what the environment holds."""
    files = wheel_files(home)
    for requirement in implied_by(manifest.requires, ()):
        if (file := urls.local_path(requirement.url, home)) and file.is_file():
            files.append(file)
    facts = (
        sys.version,
        str(next(iter(sys_tags()))),  # PCs that share a home folder may have other systems
        [*release_path.PACKAGES, *_own_folders()],
        [(name, package.version) for name, package in _usable(manifest.requires, home).items()],
        sorted(manifest.requires),
        manifest.fetch_id,
        sorted(map(digest_of_file, files)),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _usable(requires: Sequence[str], home: Path) -> dict[str, metadata.Distribution]:
    """This PC's own packages, without those of which the problem wants another version or build."""
    own = installed.everything()
    wheels = wheels_in(home)
    wanted = [*implied_by(requires, wheels)]
    wanted += filter(None, (pin_to_wheel(package, wheels) for package in own.values()))
    unfit = {canonicalize_name(each.name) for each in wanted if not is_met(each, wheels, home)}
    return {
        name: package
        for name, package in own.items()
        if name == "paretolab" or (name not in unfit and installed.version_of(package))
    }


def _own_folders() -> list[str]:
    user = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
    return [*user, *site.getsitepackages()]


def _build(folder: Path, requires: Sequence[str], home: Path) -> None:
    import venv  # which an embedded Python lacks

    venv.create(folder, symlinks=os.name == "posix")
    packages = place_in(folder, "purelib")
    own = _usable(requires, home)
    # uv sees only what is in the folder. With these stand-ins it keeps this PC's own packages
    # where they will do, and installs nothing that paretolab cannot work with.
    stand_ins = [_stand_in(packages, name, each) for name, each in own.items()]
    wanted = [*requires, *own.keys() & {"paretolab"}]
    install(folder, [Requirement(text) for text in wanted], home, kept=own.keys())
    folders = _own_folders()
    needed = needed_by(requires, packages) & own.keys()
    if any(installed.is_for_followed_version(own[name]) for name in needed):
        folders = [*release_path.PACKAGES, *folders]
    for stand_in in stand_ins:
        if (stand_in / "STAND-IN").exists():
            shutil.rmtree(stand_in)
    (packages / "_paretolab_host.py").write_text(_START_UP.format(folders=folders), "ascii")
    (packages / "paretolab-host.pth").write_text("import _paretolab_host\n", "ascii")


def _stand_in(packages: Path, name: str, package: metadata.Distribution) -> Path:
    version = installed.version_of(package)
    folder = packages / f"{name.replace('-', '_')}-{version}.dist-info"
    folder.mkdir()
    extras = package.metadata.get_all("Provides-Extra", [])
    lines = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
    lines += [f"Provides-Extra: {each}" for each in extras if re.fullmatch(r"[\w.-]+", each)]
    lines += [f"Requires-Dist: {each}" for each in installed.dependencies_of(package)]
    files = {"METADATA": "\n".join(lines), "STAND-IN": ""}
    files["RECORD"] = "\n".join(f"{folder.name}/{file},," for file in [*files, "RECORD"])
    for file, text in files.items():
        (folder / file).write_text(text + "\n", "utf-8")
    return folder
