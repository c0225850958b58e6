"""Bundles a problem that was built in a script or notebook, and has no file of its own."""

import contextlib
import functools
import io
import os
import re
import sys
import types
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any

import cloudpickle

from paretolab.common import caps
from paretolab.common.dependencies import declared_files, with_imports
from paretolab.common.errors import InputError
from paretolab.common.loading.loader import PYTHON
from paretolab.common.loading.modules import is_installed, modules_in
from paretolab.common.loading.unpickling import LogFile, ModuleValue, ScriptProblem, cached_function
from paretolab.common.problem.definition import Problem
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.messages import Manifest
from paretolab.common.util.reachable import reachable
from paretolab.sources import packing, script_state
from paretolab.sources.packages import refuse_other_imports

PICKLE_NAME = "problem.pickle"
_ASKS_FOR_ITS_FOLDER = re.compile(
    r"__file__|(cwd|abspath|realpath|absolute|resolve|getfile)\(|(path|argv)\[0\]|PWD"
)
_CACHED = type(functools.cache(int))


def home_of(problem: Problem) -> tuple[Path, types.ModuleType | None]:
    """The folder that the problem's imports and data start from, and its module if it is local."""
    module = sys.modules.get(getattr(_innermost(problem.function), "__module__", ""))
    for candidate in (module, sys.modules.get("__main__")):
        file = getattr(candidate, "__file__", None)
        is_ours = candidate and candidate.__name__.partition(".")[0] == "paretolab"
        if candidate and file and Path(file).is_file() and not (is_ours or is_installed(file)):
            name = getattr(candidate.__spec__, "name", candidate.__name__)  # also under `-m`
            depth = name.count(".")
            if Path(file).name == "__init__.py":
                depth += 1
            return Path(os.path.normpath(Path(file).absolute())).parents[depth], candidate
    return Path.cwd(), None


def _innermost(function: Any) -> Any:
    while inner := getattr(function, "func", None) or getattr(function, "__wrapped__", None):
        function = inner
    return function


def _files_of(*modules: types.ModuleType | None) -> set[Path]:
    files = (getattr(module, "__file__", None) for module in modules)
    return {Path(os.path.normpath(Path(file).absolute())) for file in files if file}


def script_manifest(problem: Problem) -> Manifest:
    """A manifest without files, with the packages that the problem's module and the script name."""
    home, module = home_of(problem)
    paths = _files_of(module, sys.modules.get("__main__"))
    scripts = sorted(path for path in paths if path.is_file() and path.suffix == ".py")
    manifest = packing.with_packages(Manifest("pickle", PICKLE_NAME, python=PYTHON), scripts, home)
    refuse_other_imports(manifest, home)
    return manifest


class PickledProblem:
    """A problem as a pickle, with the files and the set-up that go with it."""

    def __init__(self, problem: Problem) -> None:
        self.bundle, self.needed, self.set_up = _pickle_problem(problem)


def _pickle_problem(problem: Problem) -> tuple[Bundle, set[Path], object]:
    """The bundle, and those of its files that the problem imports or declares.

    The others are data that its code happens to name, the pickle, and the function's own module.
    That is sent for modules that import it, but the same script may come with a larger budget.
    """
    home, module = home_of(problem)
    own = _files_of(module)
    roots = packing.own_roots(home, (str(Path(entry).absolute()) for entry in sys.path))
    loaded = {
        name: path
        for root in roots
        for name, path in modules_in(root).items()
        if not is_installed(str(path))
    }
    script = _text_of(own)
    code = script + _text_of(with_imports(roots, own) - own)
    pickler = _Pickler(home, code)
    pickled = pickler.dumps(ScriptProblem(problem), module)
    imported = {path for name, path in loaded.items() if name in pickler.modules or not own}
    # A module that the function imports only when it is called is named in its code.
    named = getattr(getattr(_innermost(problem.function), "__code__", None), "co_names", ())
    used = {path for name, path in loaded.items() if name in {*pickler.modules, *named}}
    used = with_imports(roots, used - own) - own
    modules = {name: path for name, path in loaded.items() if path in used}
    set_up: list[ModuleValue | LogFile] = [*script_state.module_values(modules, script)]
    set_up += script_state.log_files()
    has_moved = "chdir" in code and home in Path.cwd().parents
    if set_up or has_moved:
        folder = Path.cwd().relative_to(home).as_posix() if has_moved else ""
        pickler = _Pickler(home, code)
        pickled = pickler.dumps(ScriptProblem(problem, tuple(set_up), folder), module)
    needed = (with_imports(roots, own | imported) - own) | declared_files(home, problem.files)
    manifest = script_manifest(problem)
    paths = needed | own | pickler.named_files() | packing.package_files(manifest, home)
    bundle = packing.bundle_of(manifest, home, roots, paths, {home / PICKLE_NAME: pickled})
    return bundle, needed, set_up


def _text_of(files: set[Path]) -> str:
    return "".join(path.read_text(errors="replace", encoding="utf-8") for path in sorted(files))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Where the script has asked for its own folder, each slot gets that of its own copy.

    So it is as if the script were run there. A path that the script spells out stays as it is.
    """

    def __init__(self, home: Path, script: str) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file)
        self._home = home
        self._pattern = re.compile(rf"{re.escape(str(home))}(?![\w.-])")
        self._moves = bool(_ASKS_FOR_ITS_FOLDER.search(script)) and not self._pattern.search(script)
        self.modules: set[str] = set()  # that the pickle names
        self._texts: set[str] = set()
        self._paths: set[Path] = set()

    def dumps(self, problem: ScriptProblem, module: types.ModuleType | None) -> bytes:
        # By value, so that a client never has to run the script that made the problem.
        by_value = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        self._by_value = ("__main__", getattr(module, "__name__", None))
        if by_value:
            cloudpickle.register_pickle_by_value(module)
        try:
            self.dump(problem)
        except Exception as error:
            raise InputError(
                f"The function cannot be sent to clients ({error}). Create such objects inside "
                "the function, or put the problem in a file and pass that file's name."
            ) from None
        finally:
            if by_value:
                cloudpickle.unregister_pickle_by_value(module)
        size = self._file.tell()
        caps.require_between("The pickled problem's size in bytes", size, 0, caps.PROBLEM_BYTES)
        return self._file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED) and value.__module__ in self._by_value:
            return cached_function, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, types.ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, types.FunctionType | type):
            self.modules.add(value.__module__)
        return super().reducer_override(value)

    def persistent_id(self, value: object) -> tuple[bool, list[str]] | None:
        if not self._moves or not (type(value) is str or isinstance(value, PurePath)):
            return None
        text = str(value)
        pieces = self._pattern.split(text)
        if len(pieces) == 1:
            if len(text) < 200 and text.isprintable():
                self._texts.add(text)
            return None
        if text.startswith(sys.prefix + os.sep):  # a virtual environment in the folder
            return None
        if not pieces[0]:  # the text starts with the folder
            self._paths.add(Path(text))
        return isinstance(value, PurePath), [each.replace(os.sep, "/") for each in pieces]

    def named_files(self) -> set[Path]:
        """The files that the pickled paths lead to, alone or with pickled texts added to them."""
        if not self._moves:
            return set()
        names = [text for text in self._texts if text.strip("./\\") and ".." not in text]

        def named_in(folder: Path) -> Iterable[Path]:
            if not folder.is_dir():
                return ()
            return filter(self._is_in_home, (folder / name.lstrip("/\\") for name in names))

        starts = filter(self._is_in_home, [self._home, *self._paths])
        found = reachable(starts, named_in, key=Path, most=caps.PROBLEM_FILES)
        # A run folder holds no input, and its database must not be opened beside its server.
        return {path for path in {*found} - {self._home} if not (path.parent / "run.db").exists()}

    def _is_in_home(self, path: Path) -> bool:
        with contextlib.suppress(OSError, ValueError):
            return path.is_relative_to(self._home) and ".." not in path.parts and path.exists()
        return False
