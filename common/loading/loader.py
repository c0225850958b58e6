"""Turns a problem file, or the files that a server sent, into a `Problem`."""

import contextlib
import json
import os
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path

from paretolab.common.errors import InputError, unknown
from paretolab.common.loading.modules import importing_from
from paretolab.common.loading.named_problems import PYMOO, named_problem
from paretolab.common.loading.pymoo_adapter import from_pymoo, is_pymoo
from paretolab.common.loading.reach import MODULE_NAME
from paretolab.common.loading.study_guard import run_without_study, until_a_study
from paretolab.common.loading.unpickling import unpickle
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.bundle import path_inside
from paretolab.common.protocol.messages import Manifest
from paretolab.common.util.calls import read_call

# Tells the processes that the user's code starts how to load that code.
FOR_CHILDREN = "PARETOLAB_PROBLEM"
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def as_problem(candidate: object) -> Problem | None:
    """The object as a `Problem`, if it is one of ours or of pymoo's."""
    if is_pymoo(candidate):
        return from_pymoo(candidate)
    return candidate if isinstance(candidate, Problem) else None


@contextlib.contextmanager
def loaded(manifest: Manifest, folder: Path, spec: Spec) -> Iterator[Problem]:
    """The problem whose files are in `folder`. Its modules are importable while this is open."""
    if manifest.kind == "builtin":
        name, keywords = read_call(manifest.entry)
        if not name.startswith(PYMOO):
            keywords = {"variables": len(spec.variables), "objectives": len(spec.objectives)}
        yield named_problem(name, keywords).with_inputs_of(spec)
        return
    if manifest.kind == "pickle" and manifest.python != PYTHON:
        raise InputError(
            f"The function was pickled by Python {manifest.python}, and this is Python {PYTHON}. "
            "Use the same version, or name the problem by its file."
        )
    entry = path_inside(folder, manifest.entry)
    copies = {original: folder / name for original, name in manifest.import_roots.items()}
    with importing_from([entry.parent, *copies.values()], copies):
        problem = load_file(entry, manifest.attribute, manifest.package)
        problem.follow_stored_spec(spec)
        yield problem.with_inputs_of(spec)


def load_in_child() -> None:
    """Load the problem in a process that the user's code has started, with the same `sys.path`."""
    path, attribute, package = json.loads(os.environ[FOR_CHILDREN])
    load_file(Path(path), attribute, package)


def load_file(path: Path, attribute: str, package: str) -> Problem:
    """The problem in a Python file, a TOML file or a pickle. Call this inside `importing_from`."""
    if path.suffix.lower() == ".toml":
        from paretolab.common.simulator.problem import load_program

        if attribute:
            raise InputError(f"{path.name} holds one problem, so leave out ':{attribute}'.")
        program = load_program(path)
        if read := program.function.read:
            sys.path.insert(0, str(read.path.parent))
            read.guard = until_a_study
        return program
    module = types.ModuleType(MODULE_NAME)
    sys.modules[MODULE_NAME] = module
    module.__file__ = str(path)
    module.__package__ = package
    os.environ[FOR_CHILDREN] = json.dumps([str(path), attribute, package])
    if path.suffix == ".pickle":
        with contextlib.chdir(path.parent), explaining("The problem"):
            return unpickle(path, module)
    arguments, sys.argv = sys.argv, [str(path)]
    try:
        with contextlib.chdir(path.parent), explaining(path.name):
            warnings = run_without_study(path, vars(module), attribute or "problem")
            folder = Path.cwd()
    finally:
        sys.argv = arguments
    picked = _pick(vars(module), attribute, path)
    with explaining(path.name):
        problem = picked if isinstance(picked, Problem) else from_pymoo(picked)
    problem.loading_warnings = tuple(warnings)
    problem.start_folder = None if folder == path.parent.resolve() else str(folder)
    return problem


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
def explaining(what: str) -> Iterator[None]:
    """Turn an error in the user's code into one that says where it is, or else names `what`."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(missing_package(error)) from None
    except (Exception, SystemExit) as error:
        frames = users_frames(error)
        if isinstance(error, InputError) and not frames:
            raise
        place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else what
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        hint = ""
        if isinstance(error, FileNotFoundError):
            hint = ". Data files reach the clients only if they are listed in files=[...]."
        raise InputError(f"{place}: {cause}{hint}") from None


def missing_package(error: ModuleNotFoundError) -> str:
    """The message for a package that a problem imports and this machine lacks."""
    package = (error.name or str(error)).partition(".")[0]
    return (
        f"The package {package!r} is not installed. Install it beside paretolab, name it in the "
        "problem's `# /// script` block, or set PYTHONPATH as on the server. "
        "If it is a module of your own, list its file in files=[...]."
    )


def users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """The traceback without paretolab's own frames."""
    summaries = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    ours = ("paretolab.", "contextlib", "importlib")
    return [
        summary
        for summary, frame in zip(summaries, frames, strict=False)
        if (name := str(frame.f_globals.get("__name__"))) == MODULE_NAME
        or not name.startswith(ours)
    ]
