"""Lets this process load a problem with the packages that it names."""

import contextlib
import importlib
import site
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import psutil
from packaging.requirements import Requirement

from paretolab.common.errors import InputError
from paretolab.common.loading.modules import importing_from
from paretolab.common.packages.imports import NamedImports, imported_file, modules_for
from paretolab.common.packages.requirements import (
    applies,
    implied_by,
    is_met,
    lacking,
    require_python,
)
from paretolab.common.packages.wheels import wheels_in
from paretolab.common.protocol.messages import Manifest

LoadedT = TypeVar("LoadedT")


def needs_slot(manifest: Manifest, home: Path) -> bool:
    """Whether an evaluation in this process might use other packages than those named."""
    if not manifest.requires:
        return False
    if lacking(manifest.requires, home) or _may_be_outdated(manifest.requires, home):
        return True
    try:
        NamedImports(manifest.requires, home).verify()
    except InputError:
        return True
    return False


def _may_be_outdated(requires: Sequence[str], home: Path) -> bool:
    """Whether an imported package was installed after this process began, as in a notebook."""
    began = psutil.Process().create_time()
    for requirement in implied_by(requires, ()):
        for file in filter(None, map(imported_file, modules_for(requirement, (), home))):
            with contextlib.suppress(OSError):
                if file.stat().st_ctime > began:
                    return True
    return False


def refuse_other_imports(manifest: Manifest, home: Path) -> None:
    """Refuse a script that has run with another package than it names.

    What it has computed with that one would reach the slots inside its pickled function.
    """
    for requirement, module in _unmet_modules(manifest.requires, home):
        if file := imported_file(module):
            raise InputError(
                f"The script names {requirement}, but has imported another {module} from {file}. "
                "Install the one that it names, or start it with `paretolab run`, which does so."
            )
    NamedImports(manifest.requires, home).verify_imported()


def _unmet_modules(requires: Sequence[str], home: Path) -> Iterator[tuple[Requirement, str]]:
    wheels = wheels_in(home) if requires else []
    for requirement in filter(applies, map(Requirement, requires)):
        if not is_met(requirement, wheels, home):
            for module in sorted(modules_for(requirement, wheels, home)):
                yield requirement, module


@contextlib.contextmanager
def loading_with(
    manifest: Manifest,
    home: Path,
    load: Callable[[], contextlib.AbstractContextManager[LoadedT]],
) -> Iterator[tuple[LoadedT, bool]]:
    """What `load` gives, and whether only a slot can evaluate it with the packages that it names.

    Nothing is installed for a problem that imports its packages only when it is evaluated.
    """
    require_python(manifest.requires_python)
    with contextlib.ExitStack() as stack:
        with _naming_other_imports(manifest, home):
            try:
                with _hiding(module for _, module in _unmet_modules(manifest.requires, home)):
                    loaded = stack.enter_context(load())
            except (InputError, ImportError):
                if not (is_added := _add_environment(stack, manifest, home)):
                    raise
                loaded = stack.enter_context(load())
            else:
                is_added = False
        yield loaded, is_added or needs_slot(manifest, home)


@contextlib.contextmanager
def _hiding(modules: Iterable[str]) -> Iterator[None]:
    """Importing these fails meanwhile, since a wrong version cannot be unloaded afterwards."""
    hidden = set(modules) - sys.modules.keys()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for module in hidden:
            sys.modules.pop(module, None)


def _add_environment(stack: contextlib.ExitStack, manifest: Manifest, home: Path) -> bool:
    """Put what this process lacks on its path until the stack closes. False if it lacks nothing."""
    from paretolab.common.packages.environment import environment_for, place_in

    if not (environment := environment_for(manifest, home)):
        return False
    stack.enter_context(_first_on_path(place_in(environment, "purelib")))
    return True


@contextlib.contextmanager
def _first_on_path(packages: Path) -> Iterator[None]:
    before = list(sys.path)
    sys.path.insert(0, str(packages))
    site.addsitedir(str(packages))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:] = before


@contextlib.contextmanager
def _naming_other_imports(manifest: Manifest, home: Path) -> Iterator[None]:
    """A problem that cannot be loaded may have got another module than it names. Say so."""
    try:
        yield
    except InputError as error:
        try:
            with importing_from([home]):
                NamedImports(manifest.requires, home).verify()
        except InputError as cause:
            raise InputError(f"{str(error).rstrip('.')}. {cause}") from None
        raise
