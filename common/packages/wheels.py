"""The wheels that a problem brings along."""

import contextlib
import functools
import zipfile
from dataclasses import dataclass
from importlib.metadata import Distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.tags import Tag, sys_tags
from packaging.utils import canonicalize_name, parse_wheel_filename
from packaging.version import Version

from paretolab.common.packages import WHEELS


@dataclass(frozen=True)
class Wheel:
    """A wheel that suits this PC."""

    name: str
    version: Version
    path: Path

    def meets(self, requirement: Requirement) -> bool:
        """Whether it has the requirement's name, and a version that will do."""
        if self.name != canonicalize_name(requirement.name):
            return False
        return requirement.specifier.contains(self.version, prereleases=True)


def wheel_files(home: Path) -> list[Path]:
    """Those in the folder `wheels` beside the problem, for whatever system."""
    return sorted((home / WHEELS).glob("*.whl"))


def wheels_in(home: Path) -> list[Wheel]:
    """Those that suit this PC. Of a package's, the one that an installer prefers comes last."""
    preference = {}
    for path in wheel_files(home):
        with contextlib.suppress(ValueError):  # installers pass over a wrong name too
            name, version, build, tags = parse_wheel_filename(path.name)
            if ranks := [_ranks()[tag] for tag in tags if tag in _ranks()]:
                preference[Wheel(name, version, path)] = (version, -min(ranks), build)
    return sorted(preference, key=preference.__getitem__)


@functools.cache
def _ranks() -> dict[Tag, int]:
    return {tag: rank for rank, tag in enumerate(sys_tags())}


def files_in(wheel: Path) -> list[str]:
    """The names of its files. A damaged wheel has none, and is reported when it is installed."""
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(wheel) as archive:
        return archive.namelist()
    return []


def is_same_build(package: Distribution, wheel: Path) -> bool:
    """Whether the installed package has the wheel's files, byte for byte."""
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(wheel) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        return all(_has_file(package, name, archive.read(name)) for name in names)
    return False


def _has_file(package: Distribution, name: str, content: bytes) -> bool:
    top, _, rest = name.partition("/")
    if top.endswith(".dist-info"):  # installers rewrite the other files there
        return rest != "METADATA" or _lines(content) == (package.read_text(rest) or "").splitlines()
    if not top.endswith(".data"):
        return Path(str(package.locate_file(name))).read_bytes() == content
    # These are spread over the environment, and a script's first line is replaced.
    ending = f"/{rest.partition('/')[2]}"
    if content.startswith(b"#!python"):
        content = content.partition(b"\n")[2]
    places = (file for file in package.files or () if f"/{file}".endswith(ending))
    return any(file.read_binary().endswith(content) for file in places)


def _lines(content: bytes) -> list[str]:
    return content.decode("utf-8", "replace").splitlines()
