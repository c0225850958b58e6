"""Resolves PROBLEM: an object, or a name or a file with any keywords."""

import contextlib
import os
import posixpath
import re
import shutil
import sys
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from paretolab.client.slots.written import WrittenFiles
from paretolab.common.builtin_problems import Builtin
from paretolab.common.dependencies import declared_files, with_imports
from paretolab.common.errors import InputError, unknown
from paretolab.common.loading import loader
from paretolab.common.loading.modules import importing_from, modules_in, package_of
from paretolab.common.loading.named_problems import PYMOO, named_problem, pymoo_requirement
from paretolab.common.loading.reach import MODULE_NAME
from paretolab.common.packages.requirements import declaring_files
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.bundle import Bundle, copy_files, digest_of_file
from paretolab.common.protocol.messages import Manifest
from paretolab.common.simulator.problem import ProgramProblem
from paretolab.common.util.calls import read_call, write_call
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.sources import packing
from paretolab.sources.fingerprint import (
    BUILT_IN,
    PICKLE,
    SCRIPT,
    declared_parts,
    digest_of_value,
    pickled_parts,
)
from paretolab.sources.packages import loading_with, needs_slot
from paretolab.sources.pickling import PickledProblem, home_of, script_manifest

_FILE = re.compile(r"(?P<path>.+\.(?:py|toml))(?::(?P<attribute>\w+))?", re.IGNORECASE | re.DOTALL)


@dataclass
class Source:
    """A loaded problem, with where it came from and the files that must travel with it."""

    problem: Problem
    origin: str = ""  # a name or a file's full path, with any keywords; empty for an object
    home: Path | None = None  # the working folder that the function expects
    files: Bundle | None = None  # None for an object, which is pickled when need be
    written: WrittenFiles | None = None  # if `home` is a temporary copy
    lacks_packages: bool = False  # so that only a slot can evaluate it

    @property
    def bundle(self) -> Bundle:
        """What a client needs: the problem's files, or else its pickle."""
        return self.files or self._pickled.bundle

    @property
    def is_program(self) -> bool:
        """Whether an external program evaluates it."""
        return isinstance(self.problem, ProgramProblem)

    @cached_property
    def _pickled(self) -> PickledProblem:
        return PickledProblem(self.problem)

    def fingerprint(self, is_kept: bool = True) -> dict[str, str]:
        """Digests by name, by which a change in the problem may be noticed.

        An object is bundled to learn its modules only if the run `is_kept` in a folder.
        """
        if isinstance(self.problem, Builtin):
            return {BUILT_IN: digest_of_value((self.problem.spec.name, self.problem.spec.names))}
        if self.files and self.files.manifest.kind == "builtin":
            return {BUILT_IN: digest_of_value((self.origin, self.files.manifest.requires))}
        if self.files and self.home:
            homes = [self.home]
            if original := _folder_of(self.origin):
                homes.append(original)
            manifest = self.files.manifest
            travelling = packing.digests_from_home(manifest)
            parts = declared_parts(self.problem, manifest, homes).items()
            others = {p: each for p, each in parts if p.partition(" file ")[2] not in travelling}
            if not self.is_program:  # for the values that the file has read while it was loaded
                module = sys.modules.get(MODULE_NAME)
                others[PICKLE] = pickled_parts(self.problem, homes, module)[PICKLE]
            return travelling | others
        home, module = home_of(self.problem)
        files: set[Path] = set()
        set_up: object = ()
        with contextlib.suppress(InputError):  # what cannot be pickled can still run in process
            files = declared_files(home, self.problem.files)
            if is_kept:
                files = self._pickled.needed
                set_up = self._pickled.set_up
                files = self._pickled.needed  # with the modules that this has brought in
        named = {Path(os.path.relpath(path, home)).as_posix(): path for path in files}
        if module and module.__file__:
            named[SCRIPT] = Path(module.__file__)
        parts_of_files = {name: digest_of_file(at) for name, at in named.items() if at.is_file()}
        return (
            parts_of_files
            | declared_parts(self.problem, script_manifest(self.problem), [home])
            | pickled_parts(self.problem, [home], module, set_up)
        )


@contextlib.contextmanager
def open_source(given: object, constants: Mapping[str, Any] | None = None) -> Iterator[Source]:
    """The problem, with these constants changed. Its sibling modules are importable meanwhile."""
    with _open_as_declared(given) as source:
        yield replace(source, problem=source.problem.with_constants(constants))


@contextlib.contextmanager
def _open_as_declared(given: object) -> Iterator[Source]:
    if not isinstance(given, str | os.PathLike):
        yield _from_object(given)
        return
    text, keywords = read_call(os.fspath(given))
    if not (named := _FILE.fullmatch(text)):
        if Path(text).is_file() or os.sep in text:
            raise InputError(f"{text} is not a problem file. Name a .py or a .toml file.")
        yield _from_name(text, keywords)
        return
    path = Path(named["path"]).expanduser().resolve()
    if not path.is_file():
        near = [file.name for file in path.parent.glob(f"*{path.suffix}")]
        hint = unknown("file", path.name, near[:50]) if near else "Check the path."
        raise InputError(f"There is no file {named['path']}. {hint}")
    manifest = Manifest("file", path.name, named["attribute"] or "", package=package_of(path)[1])
    manifest = packing.with_packages(manifest, declaring_files(path), path.parent)
    load = partial(_open_file, path, manifest)
    with loading_with(manifest, path.parent, load) as (source, lacks_packages):
        yield replace(
            source,
            problem=source.problem.with_constants(keywords),
            origin=write_call(source.origin, keywords),
            lacks_packages=lacks_packages,
        )


@contextlib.contextmanager
def _open_file(path: Path, manifest: Manifest) -> Iterator[Source]:
    root, _ = package_of(path)
    installed = list(sys.path)
    with importing_from([path.parent, root]):
        yield _from_file(path, manifest, installed)


def _from_name(name: str, keywords: dict[str, Any]) -> Source:
    problem = named_problem(name, keywords)
    origin = write_call(name, keywords)
    manifest = Manifest("builtin", name)
    if name.startswith(PYMOO):
        manifest = Manifest("builtin", origin, requires=[pymoo_requirement(name)])
    return Source(problem, origin, files=Bundle(manifest))


def _from_object(given: object) -> Source:
    problem = loader.as_problem(given)
    if problem is None:
        raise InputError(
            f"{given!r} is not a problem. Pass a paretolab.Problem, a pymoo Problem, "
            "a built-in name or a file name."
        )
    if isinstance(problem, Builtin):
        name = problem.spec.name
        return Source(problem, name, files=Bundle(Manifest("builtin", name)))
    return Source(problem, lacks_packages=needs_slot(script_manifest(problem), home_of(problem)[0]))


def _from_file(path: Path, manifest: Manifest, installed: list[str]) -> Source:
    home = path.parent
    attribute = manifest.attribute
    problem = loader.load_file(path, attribute, manifest.package)
    added = [entry for entry in sys.path if entry not in installed]
    inside = [entry for entry in installed if Path(entry).is_relative_to(home)]  # PYTHONPATH=src
    package_root, _ = package_of(path)
    roots = list(dict.fromkeys([home, package_root, *packing.own_roots(home, added + inside)]))
    loaded = {file for root in roots for file in modules_in(root).values()}
    paths = with_imports(roots, {path, *loaded, *declared_files(home, problem.files)})
    if (table := problem.candidates_file) and table.is_relative_to(home):
        paths.add(table)
    paths |= packing.package_files(manifest, home)
    bundle = packing.bundle_of(manifest, home, roots, paths)
    return Source(problem, f"{path}:{attribute}" if attribute else str(path), home, bundle)


@contextlib.contextmanager
def open_stored(bundle: Bundle, spec: Spec, origin: str) -> Iterator[Source]:
    """The problem as a run folder holds it, whatever has become of its files since."""
    with TemporaryFolder() as temporary:
        cache = temporary / "files"
        folder = temporary / "problem"
        manifest = bundle.manifest
        bundle.store_in(cache)
        copy_files(manifest, cache, folder)
        shutil.rmtree(cache)
        written = None
        if manifest.runs_python:
            written = WrittenFiles(folder, manifest.home, uuid.uuid4().hex[:4])
        load = partial(loader.loaded, manifest, folder, spec)
        with (
            _without_the_scripts_modules(manifest),
            loading_with(manifest, folder / manifest.home, load) as (problem, lacks_packages),
        ):
            yield Source(problem, origin, folder / manifest.home, bundle, written, lacks_packages)


@contextlib.contextmanager
def _without_the_scripts_modules(manifest: Manifest) -> Iterator[None]:
    """A stored pickle builds on a fresh import, and this process may have changed its own since."""
    roots = [manifest.home, *manifest.import_roots.values()] if manifest.kind == "pickle" else []
    hidden = {}
    for root in roots:
        for name in list(sys.modules):
            path = posixpath.normpath(posixpath.join(root, *name.split(".")))
            is_stored = f"{path}.py" in manifest.files or f"{path}/__init__.py" in manifest.files
            if is_stored and name != "__main__":
                hidden[name] = sys.modules.pop(name)
    try:
        yield
    finally:
        sys.modules.update(hidden)


def changed_since(bundle: Bundle, origin: str) -> list[str]:
    """The stored files whose originals now differ."""
    if not (folder := _folder_of(origin)):
        return []
    return [
        name
        for name, digest in packing.digests_from_home(bundle.manifest).items()
        if (folder / name).is_file() and digest_of_file(folder / name) != digest
    ]


def _folder_of(origin: str) -> Path | None:
    """Where the problem's own file was, if it had one."""
    named = _FILE.fullmatch(read_call(origin)[0])
    return Path(named["path"]).parent if named else None
