"""Lets this process load a problem whose packages it lacks."""

import contextlib
import importlib
import site
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from paretolab.common.errors import InputError
from paretolab.common.packages import WHEELS

LoadedT = TypeVar("LoadedT")


def wheels_for(requires: Sequence[str], home: Path) -> set[Path]:
    return {*(home / WHEELS).glob("*.whl")} if requires else set()


@contextlib.contextmanager
def loading_with(
    requires: Sequence[str],
    home: Path,
    load: Callable[[], contextlib.AbstractContextManager[LoadedT]],
) -> Iterator[LoadedT]:
    """Nothing is installed for a problem that imports its packages only when it is evaluated."""
    with contextlib.ExitStack() as stack:
        try:
            loaded = stack.enter_context(load())
        except InputError:
            from paretolab.common.packages.environment import environment_for, place_in

            if not (environment := environment_for(requires, home)):
                raise
            stack.enter_context(_first_on_path(place_in(environment, "purelib")))
            loaded = stack.enter_context(load())
        yield loaded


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
