"""Bundles a problem that was built in a script or notebook, and has no file of its own."""

import contextlib
import io
import os
import re
import sys
import traceback
import types
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

import cloudpickle

from paretolab.common import caps
from paretolab.common.dependencies import declared_files, with_imports
from paretolab.common.errors import InputError
from paretolab.common.loading.loader import PYTHON
from paretolab.common.loading.modules import is_installed, modules_in
from paretolab.common.loading.places import Assignment, Deletion, ModulePlace
from paretolab.common.loading.unpickling import LogFile, ScriptProblem, cached_function
from paretolab.common.problem.definition import Problem
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.messages import Manifest
from paretolab.common.util.reachable import reachable
from paretolab.common.util.text import listed
from paretolab.sources import packing, script_state
from paretolab.sources.packages import refuse_other_imports
from paretolab.sources.pickle_digest import CACHED, by_value, refuse_loaded_library

PICKLE_NAME = "problem.pickle"
_ASKS_FOR_ITS_FOLDER = re.compile(
    r"__file__|(cwd|abspath|realpath|absolute|resolve|getfile)\(|(path|argv)\[0\]|PWD"
)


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
        self._problem = problem
        self._home, self._module = home_of(problem)
        self._own = _files_of(self._module)
        entries = (str(Path(entry).absolute()) for entry in sys.path)
        self._roots = packing.own_roots(self._home, entries)
        self._loaded = {
            name: path
            for root in self._roots
            for name, path in modules_in(root).items()
            if not is_installed(str(path))
        }
        self._code = _text_of(with_imports(self._roots, self._own))
        self._manifest = script_manifest(problem)
        self._pickler = self._pickled(ScriptProblem(problem))

    @property
    def needed(self) -> set[Path]:
        """The files that the problem imports or declares.

        The bundle also has data that its code happens to name, and the function's own module. That
        is sent for modules that import it, but the same script may come with a larger budget.
        """
        # A notebook's imports cannot be read from a file.
        modules = self._own | self._named_modules() if self._own else set(self._loaded.values())
        imported = with_imports(self._roots, modules) - self._own
        return imported | declared_files(self._home, self._problem.files)

    @cached_property
    def set_up(self) -> tuple[Assignment | Deletion | LogFile, ...]:
        """What the script has done besides. It raises if that cannot be measured or pickled."""
        has_moved = "chdir" in self._code and self._home in Path.cwd().parents
        folder = Path.cwd().relative_to(self._home).as_posix() if has_moved else ""
        while True:  # a value that the script has set may bring in a further module
            modules = self._used_modules()
            found = script_state.ModuleChanges()
            if modules:
                found = script_state.module_changes(modules, self._bundle_of({}), self._home)
            set_up = (*found.changes, *script_state.log_files())
            if modules or set_up or folder:
                self._pickle_with(ScriptProblem(self._problem, set_up, folder), found)
            if self._used_modules() == modules:
                return set_up

    @cached_property
    def bundle(self) -> Bundle:
        """What a client needs."""
        _ = self.set_up  # which completes the pickle
        return self._bundle_of({self._home / PICKLE_NAME: self._pickler.pickle})

    def _named_modules(self) -> set[Path]:
        return {path for name, path in self._loaded.items() if name in self._pickler.modules}

    def _used_modules(self) -> list[str]:
        """Those that a slot will import. One that is still being imported runs this study."""
        used = with_imports(self._roots, self._named_modules() - self._own)
        frames = (frame for frame, _ in traceback.walk_stack(None))
        running = {f.f_globals.get("__name__") for f in frames if f.f_code.co_name == "<module>"}
        return [name for name, path in self._loaded.items() if path in used and name not in running]

    def _bundle_of(self, made: Mapping[Path, bytes]) -> Bundle:
        paths = self.needed | self._own | self._pickler.named_files()
        paths |= packing.package_files(self._manifest, self._home)
        return packing.bundle_of(self._manifest, self._home, self._roots, paths, made)

    def _pickled(self, value: object, imported: Mapping[int, ModulePlace] = {}) -> "_Pickler":
        pickler = _Pickler(self._home, self._code, imported)
        # By value, so that a client never has to run the script that made the problem. What is
        # not among the `imported` objects cannot be found by its name in their modules either.
        modules = [sys.modules[place.module] for place in imported.values() if not place.route]
        pickler.take(value, [self._module, *modules])
        return pickler

    def _pickle_with(self, whole: ScriptProblem, found: script_state.ModuleChanges) -> None:
        try:
            pickler = self._pickled(whole, found.imported)
        except _Unpicklable:
            unfit = [each.place for each in found.changes if not self._travels(each, found)]
            if not unfit:
                raise
            raise InputError(
                f"The script has set or changed {listed(map(str, unfit))}, which cannot be "
                "pickled, and so cannot be sent to clients. Let the module make it when it is "
                "imported, or make it inside the function."
            ) from None
        pickler.modules |= self._pickler.modules
        self._pickler = pickler

    def _travels(self, change: Assignment | Deletion, found: script_state.ModuleChanges) -> bool:
        try:
            self._pickled(change, found.imported)
        except _Unpicklable:
            return False
        return True


class _Unpicklable(InputError):
    """Something that is to be sent cannot be pickled."""


def _text_of(files: set[Path]) -> str:
    return "".join(path.read_text(errors="replace", encoding="utf-8") for path in sorted(files))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Where the script has asked for its own folder, each slot gets that of its own copy.

    So it is as if the script were run there. A path that the script spells out stays as it is.
    """

    def __init__(self, home: Path, script: str, imported: Mapping[int, ModulePlace]) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file)
        self._home = home
        self._imported = imported
        self._pattern = re.compile(rf"{re.escape(str(home))}(?![\w.-])")
        self._moves = bool(_ASKS_FOR_ITS_FOLDER.search(script)) and not self._pattern.search(script)
        self.modules: set[str] = set()  # that the pickle names
        self._texts: set[str] = set()
        self._paths: set[Path] = set()

    @property
    def pickle(self) -> bytes:
        return self._file.getvalue()

    def take(self, value: object, whole_modules: Sequence[types.ModuleType | None]) -> None:
        self._by_value = {"__main__", *(each.__name__ for each in whole_modules if each)}
        try:
            with by_value(*whole_modules):
                self.dump(value)
        except Exception as error:
            raise _Unpicklable(
                f"The function cannot be sent to clients ({error}). Create such objects inside "
                "the function, or put the problem in a file and pass that file's name."
            ) from None
        size = self._file.tell()
        caps.require_between("The pickled problem's size in bytes", size, 0, caps.PROBLEM_BYTES)

    def reducer_override(self, value: Any) -> Any:
        refuse_loaded_library(value)
        if isinstance(value, CACHED) and value.__module__ in self._by_value:
            return cached_function, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, types.ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, types.FunctionType | type):
            self.modules.add(value.__module__)
        elif isinstance(value, types.CodeType):  # a function may import only when it is called
            self.modules.update(value.co_names)
        reduced = super().reducer_override(value)
        if isinstance(value, types.FunctionType) and id(value.__globals__) in self._imported:
            return _in_its_module(value, reduced)
        return reduced

    def persistent_id(self, value: object) -> ModulePlace | tuple[bool, list[str]] | None:
        if place := self._imported.get(id(value)):
            self.modules.add(place.module)
            return place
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


def _in_its_module(function: types.FunctionType, reduced: Any) -> Any:
    """cloudpickle would give the function a copy of its module's globals, instead of the slot's."""
    if reduced is NotImplemented:
        return reduced
    make, (code, _, *arguments), (attributes, slots), *rest = reduced
    state = (attributes, slots | {"__globals__": {}})
    return make, (code, function.__globals__, *arguments), state, *rest
