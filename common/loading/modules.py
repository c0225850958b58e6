"""Tells a user's own modules from installed ones, and makes them importable."""

import contextlib
import functools
import os
import pkgutil
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path


@functools.cache
def is_installed(file: str) -> bool:
    """Whether a module's file belongs to Python or to an installed package."""
    # Each slot asks this of every loaded module, for which `Path` is too slow.
    parts = file.replace(os.sep, "/").split("/")
    if file.startswith("<frozen ") or "site-packages" in parts or "dist-packages" in parts:
        return True
    return os.path.normcase(file + os.sep).startswith(_pythons_folders())


@functools.cache
def _pythons_folders() -> tuple[str, ...]:
    folders = (sysconfig.get_path(name) for name in ("stdlib", "scripts"))
    return tuple(os.path.normcase(folder + os.sep) for folder in folders)


def package_of(file: Path) -> tuple[Path, str]:
    """The folder from which the file's package is imported, and its name; or its folder and ""."""
    root = file.parent
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root = root.parent
    return root, ".".join(file.parent.relative_to(root).parts)


@contextlib.contextmanager
def importing_from(roots: Sequence[Path], copies: Mapping[str, Path] = {}) -> Iterator[None]:
    """Put these folders first on the import path.

    Afterwards the modules from there are forgotten, as are the folders that they added.
    `copies` stand in for folders that the code may name by their full paths on the server.
    """
    modules = set(sys.modules)
    path = list(sys.path)
    sys.path[:0] = map(str, dict.fromkeys(roots))
    for original, copy in copies.items():
        sys.path_importer_cache[original] = pkgutil.get_importer(str(copy))
    try:
        yield
    finally:
        added = [entry for entry in sys.path if entry not in path]
        for root in {*roots, *(roots[0] / entry for entry in added)}:
            for name in modules_in(root).keys() - modules:
                if not is_installed(str(root)):
                    del sys.modules[name]
        for entry in (*added, *copies):
            sys.path_importer_cache.pop(entry, None)
        sys.path[:] = path


def modules_in(folder: Path) -> dict[str, Path]:
    """The loaded modules that were imported by their place in this folder."""
    found = {}
    start = os.path.normpath(folder)
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        top = name.partition(".")[0]
        place = f"{start.rstrip(os.sep)}{os.sep}{top}"
        if not isinstance(file, str) or top == "paretolab":
            continue
        file = os.path.normpath(file)
        if file.startswith((f"{place}.", place + os.sep)):
            found[name] = Path(file)
    return found
