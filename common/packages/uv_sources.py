"""Translates a script's `[tool.uv]` table into standard requirements, or refuses it."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import msgspec
from packaging.markers import InvalidMarker, Marker
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from paretolab.common.errors import InputError
from paretolab.common.packages import WHEELS, urls

# These have no bearing on which packages are installed.
_HARMLESS = {
    "cache-dir",
    "compile-bytecode",
    "link-mode",
    "native-tls",
    "no-cache",
    "python-downloads",
    "python-preference",
    "required-version",
    "system-certs",
}
_INSTEAD_OF_AN_INDEX = (
    f"Remove it, and put the wheels in a folder `{WHEELS}` beside the problem, name them by `url`, "
    "or give the index to each PC's pip."
)


class _Source(msgspec.Struct, forbid_unknown_fields=True):
    path: str = ""
    url: str = ""
    git: str = ""
    index: str = ""
    rev: str = ""
    tag: str = ""
    branch: str = ""
    subdirectory: str = ""
    marker: str = ""
    editable: bool = False  # only a folder can be, and that is refused for being one


def from_sources(tool: Any, named: Sequence[Requirement]) -> list[Requirement]:
    """A requirement `name @ url` for each source that the table `tool` gives a named package.

    These come on top of `named`, which hold alone on a PC that no source's marker fits.
    """
    settings = _table(_table(tool, "tool").get("uv", {}), "tool.uv")
    sources = _table(settings.get("sources", {}), "tool.uv.sources")
    by_name = {canonicalize_name(name): entries for name, entries in sources.items()}
    direct = []
    for requirement in named:
        entries = by_name.get(canonicalize_name(requirement.name), [])
        for entry in entries if isinstance(entries, list) else [entries]:
            direct.append(_direct(requirement, entry))
    if "index" in settings:
        raise InputError(f"paretolab does not follow [[tool.uv.index]]. {_INSTEAD_OF_AN_INDEX}")
    if others := sorted(settings.keys() - _HARMLESS - {"sources"}):
        raise InputError(
            f"paretolab does not follow `{others[0]}` in [tool.uv], so other packages could run "
            "than you mean. Remove it, and pin the versions in `dependencies` with ==."
        )
    return direct


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"`{name}` must be a table. Write it as [{name}].")
    return value


def _direct(requirement: Requirement, entry: Any) -> Requirement:
    place = f"{requirement.name} in [tool.uv.sources]"
    try:
        source = msgspec.convert(entry, _Source)
        markers = [str(each) for each in (requirement.marker, source.marker) if each]
        marker = Marker(" and ".join(f"({each})" for each in markers)) if markers else None
    except (msgspec.ValidationError, InvalidMarker) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"Cannot follow {place} ({cause}). Give it a `path`, a `url` or a `git`."
        ) from None
    if source.index:
        raise InputError(f"paretolab does not follow the index of {place}. {_INSTEAD_OF_AN_INDEX}")
    if sum(map(bool, (source.path, source.url, source.git))) != 1:
        raise InputError(f"Give {place} exactly one of `path`, `url` and `git`.")
    direct = Requirement(requirement.name)
    direct.url = _url(source)
    direct.marker = marker
    return direct


def _url(source: _Source) -> str:
    if source.path:
        return urls.of_path(PurePath(source.path))
    url = source.url or f"git+{source.git.removeprefix('git+')}"
    if source.git and (revision := source.rev or source.tag or source.branch):
        url += f"@{revision}"
    if source.subdirectory:
        url += f"#subdirectory={source.subdirectory}"
    return url.replace(" ", "%20")
