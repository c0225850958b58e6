"""Turns a problem file, or the files that a server sent, into a `Problem`."""

import contextlib
import os
import sys
import traceback
import types
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from paretolab.client.loading.pymoo_adapter import from_pymoo, is_pymoo
from paretolab.client.loading.unpickling import unpickle
from paretolab.common.builtin_problems import get_problem
from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.bundle import path_inside
from paretolab.common.protocol.messages import Manifest

MODULE_NAME = "_paretolab_problem"
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_LOADING = ContextVar("loading", default=False)


class _ReachedOptimize(BaseException):
    """A script that was named as PROBLEM went on to call `optimize` itself."""

    def __init__(self, problem: object) -> None:
        self.problem = problem


def stop_if_loading(problem: object) -> None:
    if _LOADING.get():
        raise _ReachedOptimize(problem)


def as_problem(candidate: object) -> Problem | None:
    if is_pymoo(candidate):
        return from_pymoo(candidate)
    return candidate if isinstance(candidate, Problem) else None


def load(manifest: Manifest, folder: Path, spec: Spec) -> Problem:
    """`folder` holds the manifest's files. Call this inside `importing_from(folder)`."""
    if manifest.kind == "builtin":
        sizes = {"variables": len(spec.variables), "objectives": len(spec.objectives)}
        return get_problem(manifest.entry, **sizes)
    entry = path_inside(folder, manifest.entry)
    if manifest.kind == "file":
        return load_file(entry, manifest.attribute)
    if manifest.python != PYTHON:
        raise InputError(
            f"The function was pickled by Python {manifest.python}, and this is Python {PYTHON}. "
            "Use the same version, or name the problem by its file."
        )
    with contextlib.chdir(folder), _explaining("The problem"):
        return unpickle(entry.read_bytes())


def load_file(path: Path, attribute: str) -> Problem:
    """Call this inside `importing_from(path.parent)`."""
    if path.suffix.lower() == ".toml":
        from paretolab.client.simulator.problem import load_program

        if attribute:
            raise InputError(f"{path.name} holds one problem, so leave out ':{attribute}'.")
        return load_program(path)
    module = sys.modules[MODULE_NAME] = types.ModuleType(MODULE_NAME)
    module.__file__ = str(path)
    arguments, sys.argv = sys.argv, [str(path)]
    before = _LOADING.set(True)
    try:
        with contextlib.chdir(path.parent), _explaining(path.name):
            exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except _ReachedOptimize as reached:
        vars(module)["problem"] = reached.problem
    finally:
        _LOADING.reset(before)
        sys.argv = arguments
    picked = _pick(vars(module), attribute, path)
    with _explaining(path.name):
        return picked if isinstance(picked, Problem) else from_pymoo(picked)


def _pick(names: dict[str, object], attribute: str, path: Path) -> object:
    problems = {
        name: value
        for name, value in names.items()
        if isinstance(value, Problem) or is_pymoo(value)
    }
    if not problems:
        pymoo_classes = (
            name
            for name, value in reversed(names.items())
            if isinstance(value, type)
            and value.__module__ == MODULE_NAME
            and hasattr(value, "_evaluate")
        )
        maker = next(pymoo_classes, "paretolab.Problem")
        raise InputError(f"{path.name} defines no problem. Add: problem = {maker}(...)")
    if attribute and attribute not in problems:
        raise unknown(f"problem in {path.name}", attribute, problems)
    if (name := attribute or "problem") in problems:
        return problems[name]
    if len(set(map(id, problems.values()))) > 1:
        raise InputError(
            f"{path.name} defines several problems: {', '.join(problems)}. "
            f"Name one, as in {path.name}:{next(iter(problems))}"
        )
    return next(iter(problems.values()))


@contextlib.contextmanager
def _explaining(what: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(missing_package(error)) from None
    except (Exception, SystemExit) as error:
        frames = users_frames(error)
        place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else what
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        hint = ""
        if isinstance(error, FileNotFoundError):
            hint = ". Data files reach the clients only if they are listed in files=[...]."
        raise InputError(f"{place}: {cause}{hint}") from None


def missing_package(error: ModuleNotFoundError) -> str:
    package = (error.name or str(error)).partition(".")[0]
    return f"The package {package!r} is not installed. Install it with pip, beside paretolab."


def users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """The traceback without paretolab's own frames."""
    summaries = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    ours = ("paretolab.", "contextlib", "importlib")
    return [
        summary
        for summary, frame in zip(summaries, frames, strict=False)
        if not str(frame.f_globals.get("__name__")).startswith(ours)
    ]


@contextlib.contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Make a problem's sibling modules importable, and forget them afterwards."""
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        for name in modules_in(folder).keys() - before:
            del sys.modules[name]


def modules_in(folder: Path) -> dict[str, Path]:
    """The loaded modules that were imported by their place in this folder."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        place = os.fspath(folder / name.partition(".")[0])
        if isinstance(file, str) and file.startswith((place + ".", place + os.sep)):
            found[name] = Path(file)
    return found
