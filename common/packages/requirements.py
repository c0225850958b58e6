"""Reads what a problem requires, and finds what this environment lacks."""

import contextlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from packaging.requirements import Requirement
from packaging.specifiers import InvalidSpecifier, SpecifierSet
from packaging.utils import canonicalize_name

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.packages import installed, urls
from paretolab.common.packages.script_block import read_block
from paretolab.common.packages.uv_sources import from_sources
from paretolab.common.packages.wheels import Wheel, is_same_build, wheels_in


def declaring_files(path: Path) -> list[Path]:
    """The files that name a problem's packages: its own, and that of a TOML file's `read`."""
    if path.suffix.lower() != ".toml":
        return [path]
    from paretolab.common.simulator.config import read_program_file
    from paretolab.common.simulator.read_function import file_and_function

    with _reading(path):
        if read := read_program_file(path).read:
            return [path, path.parent / file_and_function(read)[0]]
    return [path]


def declared_in(path: Path) -> list[str]:
    """A TOML file's `requires`, or the `dependencies` of a Python file with their sources."""
    with _reading(path):
        if path.suffix.lower() == ".toml":
            from paretolab.common.simulator.config import read_program_file

            wanted = _parsed(read_program_file(path).requires)
        else:
            block = _block_of(path)
            if wanted := _parsed(block.get("dependencies", [])):
                wanted += from_sources(block.get("tool", {}), wanted)
        for requirement in wanted:
            applies(requirement)  # refuses a marker that cannot be evaluated
        return [str(requirement) for requirement in wanted]


def python_declared_in(path: Path) -> str:
    """The `requires-python` of a Python file, or nothing."""
    if path.suffix.lower() == ".toml":
        return ""
    with _reading(path):
        versions = _block_of(path).get("requires-python", "")
        with contextlib.suppress(InvalidSpecifier):
            if isinstance(versions, str):
                return str(SpecifierSet(versions))
        raise InputError(f'{versions!r} names no versions. Write: requires-python = ">=3.11"')


def require_python(versions: str) -> None:
    """Refuse a Python that is not among a problem's `requires-python`."""
    ours = ".".join(map(str, sys.version_info[:3]))
    if not SpecifierSet(versions).contains(ours):
        raise InputError(
            f"The problem needs Python {versions}, and this is Python {ours}. "
            "Run paretolab with such a Python, or change the problem's `requires-python`."
        )


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}).") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _block_of(path: Path) -> dict[str, Any]:
    return read_block(path.read_text("utf-8-sig", "replace"))


def _parsed(texts: Any) -> list[Requirement]:
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise InputError('The packages must be a list of texts, such as ["pandas==2.3.1"].')
    caps.require_between("The number of packages", len(texts), 0, caps.PACKAGES)
    wanted = []
    for text in texts:
        try:
            requirement = Requirement(text)
            urls.can_change(requirement.url)  # parses it
        except ValueError:
            raise InputError(
                f"{text[:100]!r} does not name a package. Write one such as 'pandas==2.3.1'."
            ) from None
        # Every client has the server's version already, and an index may hold somebody else's.
        if canonicalize_name(requirement.name) != "paretolab":
            wanted.append(requirement)
    return wanted


def applies(requirement: Requirement, extra: str = "") -> bool:
    """Whether its marker, if it has one, fits this PC."""
    try:
        return not requirement.marker or requirement.marker.evaluate({"extra": extra})
    except (ValueError, KeyError):
        raise InputError(
            f"The marker of {str(requirement)!r} cannot be evaluated. "
            "Write one such as: sys_platform == 'win32'"
        ) from None


def lacking(texts: Iterable[str], home: Path = Path(), built: Path | None = None) -> list[str]:
    """The requirements that this environment does not meet, in version or in source.

    `home` is the problem's folder. `built` is the environment that was built for the problem.
    """
    wheels = wheels_in(home)
    return [
        text
        for text in texts
        if not all(is_met(each, wheels, home, built) for each in implied_by([text], wheels))
    ]


def implied_by(texts: Iterable[str], wheels: Sequence[Wheel]) -> Iterator[Requirement]:
    """The requirements that apply here, and what their extras need.

    Other dependencies may be as the PC has them, unless the problem has a wheel of that version.
    """
    queue = [(each, True) for each in map(Requirement, texts) if applies(each)]
    seen = set()
    while queue:
        entry = queue.pop()
        requirement, is_named = entry
        if entry in seen or canonicalize_name(requirement.name) == "paretolab":
            continue
        seen.add(entry)
        package = installed.find(requirement.name)
        if is_named:
            yield requirement
        elif package and (pin := pin_to_wheel(package, wheels)):
            yield pin
        names_more = is_named and bool(requirement.extras)
        if package and (names_more or wheels):
            queue += [(each, names_more) for each in _dependencies(package, requirement.extras)]


def needed_by(texts: Iterable[str], folder: Path) -> set[str]:
    """The names of these requirements, and of all that they depend on in the folder."""
    queue = [each for each in map(Requirement, texts) if applies(each)]
    seen = set()
    while queue:
        requirement = queue.pop()
        if requirement in seen or canonicalize_name(requirement.name) == "paretolab":
            continue
        seen.add(requirement)
        for package in metadata.distributions(name=requirement.name, path=[str(folder)]):
            queue += _dependencies(package, requirement.extras)
    return {canonicalize_name(each.name) for each in seen}


def pin_to_wheel(package: metadata.Distribution, wheels: Sequence[Wheel]) -> Requirement | None:
    """A requirement for the package's very version, if one of the wheels has that."""
    version = installed.version_of(package)
    for wheel in wheels:
        if (wheel.name, wheel.version) == (canonicalize_name(package.name), version):
            return Requirement(f"{wheel.name}=={version}")
    return None


def _dependencies(package: metadata.Distribution, extras: set[str]) -> Iterator[Requirement]:
    for requirement in installed.dependencies_of(package):
        with contextlib.suppress(InputError):  # the user cannot mend another package's marker
            if any(applies(requirement, extra) for extra in ("", *extras)):
                yield requirement


def is_met(
    requirement: Requirement, wheels: Sequence[Wheel], home: Path, built: Path | None = None
) -> bool:
    """Whether the installed package has a version that will do, from the source that was named."""
    package = installed.find(requirement.name)
    if not package or not installed.has_version(package, requirement.specifier):
        return False
    if built and installed.folder_of(package).is_relative_to(built):
        return True
    if installed.is_for_followed_version(package):
        return False
    if file := urls.local_path(requirement.url, home):
        return file.suffix == ".whl" and is_same_build(package, file)
    if requirement.url:
        return urls.came_from(package, requirement.url)
    brought = [wheel.path for wheel in wheels if wheel.meets(requirement)]
    return not brought or any(is_same_build(package, wheel) for wheel in brought)
