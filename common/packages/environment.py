"""Builds a cached virtual environment: the packages that this one lacks, and a view of the rest."""

import hashlib
import os
import shutil
import site
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from packaging.utils import canonicalize_name

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.packages import NO_INSTALL, WHEELS, index
from paretolab.common.packages.requirements import lacking
from paretolab.common.protocol.bundle import digest_of_file
from paretolab.common.util import disk
from paretolab.common.util.text import printable

IN_USE_DAYS = 7  # one that was used so lately may still be in use
INSTALL_SECONDS = 3600


def environment_for(requires: Sequence[str], home: Path) -> Path | None:
    """None if this environment will do. `home` is the problem's folder."""
    if not (missing := ", ".join(lacking(requires))):
        return None
    if os.environ.get(NO_INSTALL):
        raise InputError(
            f"This PC lacks {missing}, and its owner has forbidden installing. Install that "
            f"beside paretolab, or start without --no-install and {NO_INSTALL}."
        )
    from filelock import FileLock

    wheels, own = sorted((home / WHEELS).glob("*.whl")), _own_packages()
    versions = sorted((name, each.version) for name, each in own.items())
    facts = sys.version, _own_folders(), versions, sorted(requires), [*map(digest_of_file, wheels)]
    parent = disk.user_folder() / "environments"
    folder = parent / hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
    try:
        parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with FileLock(parent / ".lock"):
            if not (ready := folder / "ready").exists():
                print(printable(f"Installing {missing} in {folder}"), file=sys.stderr, flush=True)
                disk.remove(folder)
                disk.sweep(parent.glob("[!.]*"), caps.ENVIRONMENT_BYTES, IN_USE_DAYS)
                try:
                    _build(folder, requires, own, home / WHEELS if wheels else None)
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
    """Such as "purelib" or "scripts"."""
    return Path(sysconfig.get_path(name, "venv", {"base": str(environment)}))


def _own_packages() -> dict[str, metadata.Distribution]:
    found = reversed(list(metadata.distributions()))  # the first on the path is the one imported
    return {canonicalize_name(each.name): each for each in found if each.name and each.version}


def _own_folders() -> list[str]:
    user = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
    return [*user, *site.getsitepackages()]


def _build(
    folder: Path,
    requires: Sequence[str],
    own: dict[str, metadata.Distribution],
    wheels: Path | None,
) -> None:
    import venv  # which an embedded Python lacks

    venv.create(folder, symlinks=os.name == "posix")
    packages = place_in(folder, "purelib")
    # uv sees only what is in the folder. With these stand-ins it keeps this PC's own packages
    # where they will do, and installs nothing that paretolab cannot work with.
    stand_ins = [_stand_in(packages, name, each) for name, each in own.items()]
    wanted = [*requires, *own.keys() & {"paretolab"}]
    _install(folder, wanted, wheels)
    for stand_in in stand_ins:
        if (stand_in / "STAND-IN").exists():
            shutil.rmtree(stand_in)
    lines = (f"import site; site.addsitedir({each!a})\n" for each in _own_folders())
    (packages / "paretolab-host.pth").write_text("".join(lines), "ascii")


def _stand_in(packages: Path, name: str, package: metadata.Distribution) -> Path:
    folder = packages / f"{name.replace('-', '_')}-{package.version}.dist-info"
    folder.mkdir()
    lines = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {package.version}"]
    lines += [f"Provides-Extra: {each}" for each in package.metadata.get_all("Provides-Extra", [])]
    lines += [f"Requires-Dist: {each}" for each in package.requires or ()]
    files = {"METADATA": "\n".join(lines), "STAND-IN": ""}
    files["RECORD"] = "\n".join(f"{folder.name}/{file},," for file in [*files, "RECORD"])
    for file, text in files.items():
        (folder / file).write_text(text + "\n", "utf-8")
    return folder


def _install(folder: Path, wanted: Sequence[str], wheels: Path | None) -> None:
    from uv import find_uv_bin

    command = [find_uv_bin(), "pip", "install", "--quiet", "--no-cache", "--python", str(folder)]
    options, variables = index.as_pip_has_it()
    # The problem's own wheels are tried alone first, since the index may be out of reach.
    own = ["--find-links", str(wheels)] if wheels else []
    for source in [[*own, "--no-index"], [*own, *options]] if wheels else [options]:
        ran = subprocess.run(
            [*command, *source, "--", *wanted],
            cwd=folder,
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=INSTALL_SECONDS,
        )
        if not ran.returncode:
            return
    raise InputError(ran.stderr.decode("utf-8", "replace").strip())
