"""Resolves PROBLEM: an object, a built-in name or a file."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from paretolab.client.dependencies import declared_files, with_siblings
from paretolab.client.loading import loader
from paretolab.common.builtin_problems import Builtin, get_problem
from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.bundle import Bundle, unpack_files
from paretolab.common.protocol.messages import Manifest
from paretolab.sources import packing

_FILE = re.compile(r"(?P<path>.+\.(?:py|toml))(?::(?P<attribute>\w+))?", re.IGNORECASE | re.DOTALL)


@dataclass
class Source:
    problem: Problem
    origin: str = ""  # a built-in's name or a file's full path; empty for an object
    home: Path | None = None  # the working folder that the function expects
    bundle: Bundle | None = None  # None until an object has been pickled

    @cached_property
    def packed(self) -> tuple[Bundle, dict[str, str]]:
        """The bundle, and the digests by which a change in the code is noticed."""
        if self.bundle:
            return self.bundle, self.bundle.manifest.files
        from paretolab.sources.pickling import pickle_problem

        return pickle_problem(self.problem)


@contextlib.contextmanager
def open_source(given: object) -> Iterator[Source]:
    """The problem's sibling modules are importable for as long as this is open."""
    if not isinstance(given, str | os.PathLike):
        yield _from_object(given)
        return
    text = os.fspath(given)
    if not (named := _FILE.fullmatch(text)):
        if Path(text).is_file() or os.sep in text:
            raise InputError(f"{text} is not a problem file. Name a .py or a .toml file.")
        yield _from_object(get_problem(text))
        return
    path = Path(named["path"]).expanduser().resolve()
    if not path.is_file():
        near = [file.name for file in path.parent.glob(f"*{path.suffix}")]
        hint = unknown("file", path.name, near[:50]) if near else "Check the path."
        raise InputError(f"There is no file {named['path']}. {hint}")
    with loader.importing_from(path.parent):
        yield _from_file(path, named["attribute"] or "")


def _from_object(given: object) -> Source:
    problem = loader.as_problem(given)
    if problem is None:
        raise InputError(
            f"{given!r} is not a problem. Pass a paretolab.Problem, a pymoo Problem, "
            "a built-in name or a file name."
        )
    if isinstance(problem, Builtin):
        name = problem.spec.name
        return Source(problem, name, bundle=Bundle(Manifest("builtin", name)))
    return Source(problem)


def _from_file(path: Path, attribute: str) -> Source:
    folder = path.parent
    problem = loader.load_file(path, attribute)
    loaded = {
        file
        for name, file in loader.modules_in(folder).items()
        if name.partition(".")[0] != "paretolab"
    }
    declared = declared_files(folder, problem.files)
    files = packing.read_files(folder, with_siblings(folder, {path, *loaded, *declared}))
    bundle = packing.bundle_of(Manifest("file", path.name, attribute), files)
    return Source(problem, f"{path}:{attribute}" if attribute else str(path), folder, bundle)


@contextlib.contextmanager
def open_stored(bundle: Bundle, spec: Spec, origin: str) -> Iterator[Source]:
    """The problem as a run folder holds it, whatever has become of its files since."""
    with tempfile.TemporaryDirectory(prefix="paretolab-", ignore_cleanup_errors=True) as temporary:
        folder = Path(temporary).resolve()
        unpack_files(bundle.manifest, bundle.contents.__getitem__, folder)
        with loader.importing_from(folder):
            yield Source(loader.load(bundle.manifest, folder, spec), origin, folder, bundle)


def changed_since(bundle: Bundle, origin: str) -> list[str]:
    """The stored files whose originals now differ."""
    named = _FILE.fullmatch(origin)
    if not named:
        return []
    folder = Path(named["path"]).parent
    return [
        name
        for name, digest in bundle.manifest.files.items()
        if (folder / name).is_file() and (folder / name).read_bytes() != bundle.contents[digest]
    ]
