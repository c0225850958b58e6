"""Builds a cached virtual environment: the packages that this one lacks, and a view of the rest."""

import hashlib
import os
import re
import shutil
import site
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.packages import NO_INSTALL, WHEELS, installed, urls
from paretolab.common.packages.installer import install
from paretolab.common.packages.requirements import implied_by, is_met, lacking, pin_to_wheel
from paretolab.common.packages.wheels import wheel_files, wheels_in
from paretolab.common.protocol.bundle import digest_of_file
from paretolab.common.protocol.messages import Manifest
from paretolab.common.util import disk
from paretolab.common.util.text import printable

IN_USE_DAYS = 7  # one that was used so lately may still be in use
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

    `home` is the problem's folder.
    """
    if not (missing := ", ".join(lacking(manifest.requires, home))):
        return None
    if os.environ.get(NO_INSTALL):
        raise InputError(
            f"This PC lacks {missing}, and its owner has forbidden installing. Install that "
            f"beside paretolab, or start without --no-install and {NO_INSTALL}."
        )
    from filelock import FileLock

    parent = disk.user_folder() / "environments"
    try:
        folder = parent / _key(manifest, home)
        parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with FileLock(parent / ".lock"):
            if not (ready := folder / "ready").exists():
                print(printable(f"Installing {missing} in {folder}"), file=sys.stderr, flush=True)
                disk.remove(folder)
                disk.sweep(parent.glob("[!.]*"), caps.ENVIRONMENT_BYTES, IN_USE_DAYS)
                try:
                    _build(folder, manifest.requires, home)
                    ready.touch()
                finally:
                    if not ready.exists():
                        disk.remove(folder)
            os.utime(folder)
    except (OSError, ImportError, InputError, subprocess.SubprocessError) as error:
        raise InputError(
            f"Cannot install {missing}. Check the names, or put their wheels in a folder "
            f"`{WHEELS}` beside the problem.\n{error}"
        ) from None
    return folder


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
        _own_folders(),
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
    for stand_in in stand_ins:
        if (stand_in / "STAND-IN").exists():
            shutil.rmtree(stand_in)
    (packages / "_paretolab_host.py").write_text(_START_UP.format(folders=_own_folders()), "ascii")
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
