"""Keeps the `keep` files of the front's designs, under `kept/ID/` in the run folder."""

import contextlib
import json
import re
import shutil
import zipfile
from collections.abc import Collection
from pathlib import Path, PureWindowsPath

from msgspec import Struct

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.case_records import Numbering
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.bundle import path_inside
from paretolab.server.storage.store import Store

KEPT = "kept"
EVALUATED = "evaluated"  # the folder of the designs that `paretolab evaluate` has run again
RECORD = "evaluation.json"  # in the folder of each
# Beyond its files, an archive holds their names twice.
MOST_ARCHIVE_BYTES = caps.DESIGN_BYTES + 4 * caps.MEGABYTE


class KeptDesign(Struct, frozen=True):
    """One design's kept files by name, and those that could not be kept."""

    sizes: dict[str, int]  # by the files' names
    too_large: list[str] = []
    lacking: list[str] = []  # the load cases whose files are still to come

    @property
    def size(self) -> int:
        """The room that they take, with a disk block for even the smallest."""
        return sum(max(size, 4096) for size in self.sizes.values())  # what they take on the disk


def kept_designs(store: Store) -> dict[int, KeptDesign]:
    """Those whose files are still there."""
    listed: list[tuple[int, KeptDesign]] = store.get(KEPT, list[tuple[int, KeptDesign]]) or []
    home = (store.folder or Path()) / KEPT
    return {
        id: design
        for id, design in listed
        if all((home / str(id) / name).is_file() for name in design.sizes)
    }


class KeptFolder:
    """The folder `kept/`, and the list of what it holds."""

    def __init__(self, store: Store, spec: Spec) -> None:
        assert store.folder
        self._store = store
        self.folder = store.folder / KEPT
        self.designs = kept_designs(store)
        self.numbering = Numbering.of(spec)
        self.folder.mkdir(exist_ok=True)
        # What is not listed is left from a download, or from an earlier run in this folder.
        for path in self.folder.iterdir():
            if re.fullmatch(r"-?\d+(\.zip|\.partial)?", path.name) and not self._is_listed(path):
                shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()

    def reload(self) -> None:
        """Take in what has been added to the store's list by other means."""
        self.designs = kept_designs(self._store)

    def _is_listed(self, path: Path) -> bool:
        return not path.suffix and int(path.name) in self.designs

    @property
    def room(self) -> int:
        """The bytes that the cap on all kept files still allows."""
        return caps.FRONT_BYTES - sum(design.size for design in self.designs.values())

    def has(self, number: int) -> bool:
        """Whether one evaluation's files are here."""
        id, case = self.numbering.split(number)
        cases = self.numbering.cases
        return id in self.designs and not (cases and cases[case] in self.designs[id].lacking)

    def archive_of(self, number: int) -> Path:
        """Where an evaluation's packed files lie while they arrive."""
        return self.folder / f"{number}.zip"

    def unpack(self, number: int) -> bool:
        """Nothing in a client's archive is taken on trust: no path, no link and no size."""
        partial = self.folder / f"{number}.partial"
        try:
            with zipfile.ZipFile(self.archive_of(number)) as archive:
                members = archive.infolist()
                too_large = [str(name)[:200] for name in json.loads(archive.comment)[:20]]
                design = KeptDesign({each.filename: each.file_size for each in members}, too_large)
                is_plain = all(each.compress_type == zipfile.ZIP_STORED for each in members)
                fits = design.size <= min(self.room, 2 * caps.DESIGN_BYTES)
                if not (is_plain and fits and len(members) == len(design.sizes)):
                    return False
                if len(members) > caps.DESIGN_FILES or not all(map(_is_safe, design.sizes)):
                    return False
                for member in members:
                    (path := partial / member.filename).parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(member) as source, path.open("wb") as target:
                        shutil.copyfileobj(source, target)
            self._add_evaluation(number, design, partial)
        except Exception:  # zipfile raises many kinds for a damaged archive
            return False
        finally:
            shutil.rmtree(partial, ignore_errors=True)
            self.archive_of(number).unlink(missing_ok=True)
        return True

    def copy(self, id: int, design: KeptDesign, folder: Path) -> None:
        """From an earlier run."""
        if design.size <= self.room and all(map(_is_safe, design.sizes)):
            partial = self.folder / f"{id}.partial"
            for name in design.sizes:
                (partial / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(folder / name, partial / name)
            self._add(id, design, partial)

    def _add_evaluation(self, number: int, files: KeptDesign, partial: Path) -> None:
        """A load case's files get a folder of their own in their design's."""
        id, place = self.numbering.split(number)
        cases = self.numbering.cases
        if not cases:
            self._add(id, files, partial)
            return
        case = cases[place]
        so_far = self.designs.get(id, KeptDesign({}, [], list(cases)))
        if files.sizes:
            (self.folder / str(id)).mkdir(exist_ok=True)
            shutil.rmtree(self.folder / str(id) / case, ignore_errors=True)  # if it was not listed
            partial.replace(self.folder / str(id) / case)
        self.designs[id] = KeptDesign(
            so_far.sizes | {f"{case}/{name}": size for name, size in files.sizes.items()},
            [*so_far.too_large, *(f"{case}/{name}" for name in files.too_large)],
            [each for each in so_far.lacking if each != case],
        )
        self._store.put(KEPT, list(self.designs.items()))

    def _add(self, id: int, design: KeptDesign, partial: Path) -> None:
        if design.sizes:
            partial.replace(self.folder / str(id))
        self.designs[id] = design
        self._store.put(KEPT, list(self.designs.items()))

    def keep_only(self, ids: Collection[int]) -> None:
        """Delete the files of all other designs."""
        if others := self.designs.keys() - ids:
            for id in others:
                del self.designs[id]
                shutil.rmtree(self.folder / str(id), ignore_errors=True)
            self._store.put(KEPT, list(self.designs.items()))


def _is_safe(name: str) -> bool:
    """On Windows, a:b hides in a, and NUL is a device."""
    try:
        path_inside(Path(), name)
    except InputError:
        return False
    parts = PureWindowsPath(name).parts
    is_device = any(re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?", p) for p in parts)
    return ":" not in name and "\\" not in name and not is_device


def is_evaluated(folder: Path, run: str, id: int) -> bool:
    """Whether `paretolab evaluate` has put that design's files in this folder."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        record = json.loads((folder / RECORD).read_bytes())
        return bool((record["run"], record["id"]) == (run, id))
    return False
