"""Reads what a problem requires, and finds what this environment lacks."""

import re
import tomllib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from paretolab.common import caps
from paretolab.common.errors import InputError

_SCRIPT_BLOCK = re.compile(r"^# /// script[ \t]*\n((?:#(?: .*)?\n)*?)# ///[ \t]*$", re.MULTILINE)


def declared_in(path: Path) -> list[str]:
    """A TOML file's `requires`, or the `dependencies` of a Python file's PEP 723 block."""
    try:
        if path.suffix.lower() == ".toml":
            from paretolab.common.simulator.config import read_program_file

            return _checked(read_program_file(path).requires)
        block = _SCRIPT_BLOCK.search(path.read_text("utf-8-sig", "replace"))
        text = re.sub(r"(?m)^# ?", "", block[1]) if block else ""
        return _checked(tomllib.loads(text).get("dependencies", []))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name}: The `# /// script` block is not TOML: {error}. "
            'Write it as: # dependencies = ["pandas==2.3.1"]'
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}).") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _checked(texts: Any) -> list[str]:
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise InputError('The packages must be a list of texts, such as ["pandas==2.3.1"].')
    caps.require_between("The number of packages", len(texts), 0, caps.PACKAGES)
    wanted = []
    for text in texts:
        try:
            requirement = Requirement(text)
        except InvalidRequirement:
            raise InputError(
                f"{text[:100]!r} does not name a package. Write one such as 'pandas==2.3.1'."
            ) from None
        # Every client has the server's version already, and an index may hold somebody else's.
        if canonicalize_name(requirement.name) != "paretolab":
            wanted.append(str(requirement))
    return wanted


def lacking(texts: Iterable[str]) -> list[str]:
    return [text for text in texts if not _is_met(Requirement(text), "", set())]


def _is_met(wanted: Requirement, extra: str, seen: set[tuple[str, str]]) -> bool:
    if wanted.marker and not wanted.marker.evaluate({"extra": extra}):
        return True
    try:
        installed = metadata.distribution(wanted.name)
    except metadata.PackageNotFoundError:
        return False
    if wanted.url or not wanted.specifier.contains(installed.version, prereleases=True):
        return False
    extras = {(wanted.name, each) for each in wanted.extras} - seen
    return all(
        _is_met(Requirement(text), each, seen | extras)
        for _, each in extras
        for text in installed.requires or ()
    )
