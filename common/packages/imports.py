"""Checks that an import gives the package that a problem named, and not a module of that name."""

import filecmp
import inspect
import sys
from collections.abc import Iterable, Sequence
from importlib.machinery import PathFinder
from importlib.metadata import Distribution
from pathlib import Path, PurePath, PurePosixPath

from packaging.requirements import Requirement

from paretolab.common.errors import InputError
from paretolab.common.packages import installed, urls
from paretolab.common.packages.requirements import implied_by
from paretolab.common.packages.wheels import Wheel, files_in, wheels_in

# Some packages install these by accident, and a user's own must not count as hiding them.
_STRAY_MODULES = {
    "benchmarks",
    "conftest",
    "doc",
    "docs",
    "examples",
    "scripts",
    "setup",
    "test",
    "tests",
}


class NamedImports:
    """The modules of the installed packages that a problem names. `home` is its folder."""

    def __init__(self, requires: Sequence[str], home: Path) -> None:
        self._home = home
        self._packages = {
            module: package
            for requirement in implied_by(requires, wheels_in(home))
            if (package := installed.find(requirement.name))
            for module in _modules_of(package)
        }
        self._verified_at: tuple[int, list[str]] | None = None

    def verify(self) -> None:
        """Raise `InputError` if one of them has come, or would come, from somewhere else.

        This is quick if nothing has been imported since the last call.
        """
        if not self._packages or self._verified_at == (len(sys.modules), sys.path):
            return
        for module, package in self._packages.items():
            file = _file_on_path(module, sys.path)
            if file and not imported_file(module) and not _belongs_to(package, module, file):
                raise self._hidden(module, file)
        self.verify_imported()
        self._verified_at = (len(sys.modules), list(sys.path))

    def verify_imported(self) -> None:
        """Like `verify`, but only for the modules that this process has imported."""
        for module, package in self._packages.items():
            file = imported_file(module)
            if not file or _belongs_to(package, module, file):
                continue
            if file == _file_on_path(module, sys.path):
                raise self._hidden(module, file)
            raise InputError(
                f"This process has already imported {module} from {self._place(file)}, and not "
                f"from the package {package.name} {package.version} that the problem names. Start "
                "a new Python, in which nothing imports that other one."
            )

    def _hidden(self, module: str, file: Path) -> InputError:
        package = self._packages[module]
        return InputError(
            f"`import {module}` gives {self._place(file)}, and not the package {package.name} "
            f"{package.version} that the problem names. Rename that, take its folder off the "
            "import path (PYTHONPATH), or do not name the package."
        )

    def _place(self, file: Path) -> str:
        place = file.parent if _is_package(file) else file
        if place.is_relative_to(self._home):
            return f"{place.relative_to(self._home).as_posix()} beside the problem"
        return str(place)


def imported_file(module: str) -> Path | None:
    """The file from which this process has imported the module, if it has.

    A module that poses as another one, as `tlz` does as `toolz`, no longer shows its own file.
    """
    text = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    if not isinstance(text, str):
        return None
    file = Path(text)
    name = file.parent.name if _is_package(file) else inspect.getmodulename(file)
    return file if name == module.rpartition(".")[2] else None


def modules_for(requirement: Requirement, wheels: Sequence[Wheel], home: Path) -> set[str]:
    """The modules that the package is known to have, whether or not it is installed."""
    files = [wheel.path for wheel in wheels if wheel.meets(requirement)]
    if named_file := urls.local_path(requirement.url, home):
        files.append(named_file)
    modules = _modules_among(name for file in files for name in files_in(file))
    if package := installed.find(requirement.name):
        modules |= _modules_of(package)
    return modules or _likely_modules(requirement.name)


def _likely_modules(package: str) -> set[str]:
    name = package.replace("-", "_").replace(".", "_")
    return {name, name.lower()} - sys.stdlib_module_names


def _modules_of(package: Distribution) -> set[str]:
    if package.read_text("RECORD") and not _project_of(package):
        return _modules_among(str(file) for file in package.files or ())
    listed = (package.read_text("top_level.txt") or "").split()
    return set(filter(_is_own, listed)) or _likely_modules(package.name)


def _modules_among(files: Iterable[str]) -> set[str]:
    """The outermost modules and packages. A namespace is shared, so its parts count instead."""
    paths = {PurePosixPath(file) for file in files if inspect.getmodulename(file)}
    packages = {path.parent for path in paths if _is_package(path)}
    modules = set()
    for path in paths:
        module = path.with_name(path.name.partition(".")[0] or path.name)
        parts = next((each for each in reversed(path.parents) if each in packages), module).parts
        if parts and _is_own(parts[0]) and all(part.isidentifier() for part in parts):
            modules.add(".".join(parts))
    return modules


def _is_package(file: PurePath) -> bool:
    return file.name.startswith("__init__.")  # it may be compiled


def _is_own(top: str) -> bool:
    return top not in _STRAY_MODULES and top not in sys.stdlib_module_names and top != "__pycache__"


def _file_on_path(module: str, folders: Sequence[str]) -> Path | None:
    """The file that importing the module from these folders would run, without running any."""
    for part in module.split("."):
        if not (spec := PathFinder.find_spec(part, folders)):
            return None
        if spec.origin:
            return Path(spec.origin)
        folders = list(spec.submodule_search_locations or ())
    return None


def _project_of(package: Distribution) -> Path | None:
    """The folder that an editable package's modules are in."""
    origin = urls.origin_of(package)
    if origin.get("dir_info", {}).get("editable"):
        return urls.local_path(origin.get("url"), Path())
    return None


def _belongs_to(package: Distribution, module: str, file: Path) -> bool:
    folders = [installed.folder_of(package)]
    if project := _project_of(package):
        if file.resolve().is_relative_to(project.resolve()):
            return True
        folders += [project, project / "src"]
    own = _file_on_path(module, [str(folder) for folder in folders])
    return own is not None and _is_copy(file, own)


def _is_copy(file: Path, original: Path) -> bool:
    """A package that is developed beside the problem reaches a slot as a copy of its modules."""
    if file.resolve() == original.resolve():
        return True
    copies = file.parent.rglob("*.py") if _is_package(file) else [file]
    pairs = ((each, original.parent / each.relative_to(file.parent)) for each in copies)
    return file.is_file() and all(
        other.is_file() and filecmp.cmp(each, other, shallow=False) for each, other in pairs
    )
