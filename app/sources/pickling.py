"""Bundles a problem that was built in a script or notebook, and has no file of its own."""

import sys
import sysconfig
import types
from pathlib import Path
from typing import Any

import cloudpickle

from paretolab.client.dependencies import declared_files, with_siblings
from paretolab.client.loading.loader import PYTHON, modules_in
from paretolab.common import limits
from paretolab.common.errors import InputError
from paretolab.common.problem.definition import Problem
from paretolab.common.protocol.bundle import Bundle, digest_of
from paretolab.common.protocol.messages import Manifest
from paretolab.sources import packing
from paretolab.sources.fingerprint import fingerprint_of

PICKLE_NAME = "problem.pickle"


def home_of(problem: Problem) -> tuple[Path, types.ModuleType | None]:
    """The folder that the problem's imports and data start from, and its module if it is local."""
    module = sys.modules.get(getattr(_innermost(problem.function), "__module__", ""))
    for candidate in (module, sys.modules.get("__main__")):
        file = getattr(candidate, "__file__", None)
        if candidate and file and Path(file).is_file() and not _is_installed(candidate, file):
            depth = candidate.__name__.count(".") + (Path(file).name == "__init__.py")
            return Path(file).absolute().parents[depth], candidate
    return Path.cwd(), None


def _is_installed(module: types.ModuleType, file: str) -> bool:
    if module.__name__.partition(".")[0] == "paretolab" or "site-packages" in Path(file).parts:
        return True
    places = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "scripts"))
    return any(map(Path(file).is_relative_to, places))


def _innermost(function: Any) -> Any:
    while inner := getattr(function, "func", None) or getattr(function, "__wrapped__", None):
        function = inner
    return function


def pickle_problem(problem: Problem) -> tuple[Bundle, dict[str, str]]:
    """The bundle, and a fingerprint that stays the same while the code does."""
    folder, module = home_of(problem)
    own = {Path(module.__file__).absolute()} if module and module.__file__ else set()
    loaded = {
        path
        for name, path in modules_in(folder).items()
        if not _is_installed(sys.modules[name], str(path))
    }
    siblings = with_siblings(folder, own or loaded) - own
    files = packing.read_files(folder, siblings | declared_files(folder, problem.files))
    fingerprint = {name: digest_of(content) for name, content in files.items()}
    fingerprint["the function"] = fingerprint_of(problem.function)
    # The function's own module is shipped for siblings that import it, but is not fingerprinted:
    # the same script with a larger budget must continue its run.
    files |= packing.read_files(folder, own) | {PICKLE_NAME: _dump(problem, module)}
    return packing.bundle_of(Manifest("pickle", PICKLE_NAME, python=PYTHON), files), fingerprint


def _dump(problem: Problem, module: types.ModuleType | None) -> bytes:
    # By value, so that a client never has to run the script that made the problem.
    by_value = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickled: bytes = cloudpickle.dumps(problem)
    except Exception as error:
        raise InputError(
            f"The function cannot be sent to clients ({error}). Create such objects inside the "
            "function, or put the problem in a file and pass that file's name."
        ) from None
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)
    limits.require_between(
        "The pickled problem's size in bytes", len(pickled), 0, limits.PROBLEM_BYTES
    )
    return pickled
