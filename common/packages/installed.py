"""Reads the metadata of this environment's packages, however untidy it is."""

import contextlib
import functools
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from packaging.requirements import InvalidRequirement, Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from packaging.version import InvalidVersion, Version

from paretolab.common.util import release_path


class _ParsedOnce(metadata.Distribution):
    """A package. importlib's own parses all its metadata, README included, for each field."""

    def __init__(self, package: metadata.Distribution) -> None:
        self._package = package

    def read_text(self, filename: str) -> str | None:
        text = self._package.read_text(filename)
        return text.partition("\n\n")[0] if text and filename == "METADATA" else text

    def locate_file(self, path: Any) -> Any:
        return self._package.locate_file(path)

    @property
    def files(self) -> Any:
        return self._package.files

    @functools.cached_property
    def metadata(self) -> Any:
        return super().metadata


def _search(**where: Any) -> Iterator[metadata.Distribution]:
    return map(_ParsedOnce, metadata.distributions(**where))


def find(name: str) -> metadata.Distribution | None:
    """The first package of this name on the import path."""
    return next(filter(_name_of, _search(name=name)), None)


def everything() -> dict[str, metadata.Distribution]:
    """Each package that `find` would give, by its normalised name."""
    names = filter(None, map(_name_of, _search()))
    return {name: package for name in sorted(set(names)) if (package := find(name))}


def _name_of(package: metadata.Distribution) -> str | None:
    with contextlib.suppress(ValueError, TypeError, OSError):
        if "Name" in (fields := package.metadata) and "Version" in fields:
            return canonicalize_name(fields["Name"], validate=True)
    return None


def folder_of(package: metadata.Distribution) -> Path:
    """The entry of the import path in which it is installed."""
    return Path(str(package.locate_file(""))).absolute()


def is_for_followed_version(package: metadata.Distribution) -> bool:
    """Whether it came with the server's version of paretolab, and so is hidden from programs."""
    return str(folder_of(package)) in release_path.PACKAGES


def version_of(package: metadata.Distribution) -> Version | None:
    """None for one that breaks PEP 440, as those of some Linux distributions do."""
    try:
        return Version(package.version)
    except InvalidVersion:
        return None


def has_version(package: metadata.Distribution, wanted: SpecifierSet) -> bool:
    """Whether it surely has one of the wanted versions."""
    if not wanted:
        return True
    # `pip install --target` leaves the metadata of an earlier version beside the new one.
    candidates = _search(name=package.name, path=[str(folder_of(package))])
    versions = [version_of(each) for each in (package, *filter(_name_of, candidates))]
    return all(each and wanted.contains(each, prereleases=True) for each in versions)


def dependencies_of(package: metadata.Distribution) -> Iterator[Requirement]:
    """What it requires, as far as that can be read."""
    for text in package.requires or ():
        with contextlib.suppress(InvalidRequirement):
            yield Requirement(text)
