"""Imports a script's modules as a slot would: in a process apart, and in a copy of their files."""

import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from paretolab.common.errors import InputError
from paretolab.common.loading.loader import explaining
from paretolab.common.loading.modules import importing_from
from paretolab.common.loading.places import ModulePlace
from paretolab.common.protocol.bundle import Bundle, copy_files
from paretolab.common.util import release_path
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.common.util.text import listed
from paretolab.sources.module_contents import Measure, ModuleContents

LONGEST_SECONDS = 600
# A script may start many runs, and an import may be slow.
_latest: dict[str, list[dict[ModulePlace, Measure] | str]] = {}


def measure_fresh(
    bundle: Bundle, modules: Sequence[str], folders: Sequence[Path], attempt: int
) -> dict[ModulePlace, Measure]:
    """What the modules hold after an import. Each `attempt`, counted from 0, has its own."""
    key = repr((bundle.manifest.files, modules, folders, dict(os.environ)))
    if key not in _latest:
        _latest.clear()
    attempts = _latest.setdefault(key, [])
    while len(attempts) <= attempt:
        attempts.append(_import_apart(bundle, modules, folders))
    found = attempts[attempt]
    if isinstance(found, str):
        raise InputError(f"A client could not import {listed(modules)}: {found}")
    return found


def _import_apart(
    bundle: Bundle, modules: Sequence[str], folders: Sequence[Path]
) -> dict[ModulePlace, Measure] | str:
    """The measures, or why there are none."""
    if getattr(sys.modules["__main__"].__spec__, "name", "") == __name__:
        return "importing starts an optimisation"  # which would come here again, without end
    manifest = bundle.manifest
    with TemporaryFolder() as temporary:
        cache = temporary / "files"
        copy = temporary / "problem"
        answer = temporary / "answer"
        bundle.store_in(cache)
        copy_files(manifest, cache, copy)
        (copy / manifest.home).mkdir(parents=True, exist_ok=True)
        roots = {original: copy / name for original, name in manifest.import_roots.items()}
        try:
            ended = subprocess.run(
                [sys.executable, "-P", "-m", __name__],
                input=pickle.dumps((modules, [*folders, copy], roots, answer)),
                env=release_path.added_to(os.environ),
                cwd=copy / manifest.home,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=LONGEST_SECONDS,
                check=False,
            )
            why = f"its process has ended with status {ended.returncode}"
        except subprocess.TimeoutExpired:
            why = f"it has taken more than {LONGEST_SECONDS // 60} minutes"
        return pickle.loads(answer.read_bytes()) if answer.exists() else why


def main() -> None:
    """Answer with the measures, or with why there are none."""
    modules, folders, roots, answer = pickle.load(sys.stdin.buffer)
    home = Path.cwd()
    found: object
    with importing_from([home, *roots.values()], roots):
        try:
            with explaining("The import"):
                for name in modules:
                    importlib.import_module(name)
            found = ModuleContents(modules, [*folders, home, *roots.values()]).measures
        except InputError as error:
            found = str(error)
    answer.write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main()
