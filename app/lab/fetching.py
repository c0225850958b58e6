"""Brings a run folder from a lab, without ever overwriting results that only the local one has."""

import shutil
import zipfile
from pathlib import Path

from msgspec.structs import replace

from paretolab.analysis import checked_pcs
from paretolab.analysis.downtimes import downtimes_in
from paretolab.analysis.failures import failure_warning
from paretolab.analysis.trust import verdicts_of, warnings_of
from paretolab.common.errors import InputError
from paretolab.common.protocol.bundle import path_inside
from paretolab.common.protocol.requests import ListedRun
from paretolab.common.util import disk
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.io import csv_writer
from paretolab.io.export import ALL_DESIGNS, write_table
from paretolab.lab.connection import LabConnection
from paretolab.run.deadline import CLOCK_AHEAD, clock_ahead
from paretolab.run.inspection import NO_EFFECT
from paretolab.run.summary import missed_additions
from paretolab.server.snapshot import SNAPSHOT, Snapshot
from paretolab.server.storage import database
from paretolab.server.storage.store import VIEWS, Store
from paretolab.view.data.kept import missing_files
from paretolab.view.write import write_views

# The key in a fetched run's store for its counts of evaluations and failures at that time.
FETCHED = "fetched"
# What the lab's folder replaces as a whole, since a design may have left the front.
_OF_THE_FRONT = ("kept", *VIEWS, "least_violating.csv")


def fetch(lab: LabConnection, name: str, out: Path) -> ListedRun:
    """Make `out` the run's folder as it stands, and say how the run stood just before.

    An earlier fetch there is brought up to date.
    """
    run = lab.listed(name)  # which refuses a name that it lacks, before any folder is made
    earlier = earlier_fetch(out)
    out.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryFolder(out.parent) as temporary:
        packed = temporary / "run.zip"
        folder = temporary / "run"
        lab.download(name, packed)
        _unpack(packed, folder)
        with Store.for_writing(folder) as store:
            if earlier and earlier != store.header().run:
                raise InputError(f"{out} holds another run. Choose another --out.")
            store.put(FETCHED, (store.counters.evaluations, store.counters.failures))
            _go_by_own_clock(store)
            store.commit()
            # The lab's tables are those of the run's last stop.
            found = store.final_designs()
            csv_writer.write_front(folder, store.header().spec, found)
            if store.header().study:
                write_table(store, "all", folder / ALL_DESIGNS)
        _move(folder, out)
    if not (out / "report.html").exists():  # the lab may lack the `plots` extra
        with Store.for_reading(out) as store:
            write_views(store, found)
    return run


def _go_by_own_clock(store: Store) -> None:
    """The deadline is by the user's clock already, but the time of the last update is not."""
    if snapshot := store.get(SNAPSHOT, Snapshot):
        store.put(SNAPSHOT, replace(snapshot, time=snapshot.time + clock_ahead(store)))
    store.drop(CLOCK_AHEAD)


def warnings_about(store: Store, front_ids: list[int]) -> list[str]:
    """What a run on this machine would have warned of at its end."""
    warnings = ["\n".join(failure_warning(store)), *warnings_of(verdicts_of(store))]
    warnings += checked_pcs.warnings_in(store)
    if store.counters.ending:
        warnings += downtimes_in(store)
        warnings += store.get(NO_EFFECT, list[str]) or []
        warnings.append(missed_additions(store))
        warnings += missing_files(store, front_ids, False)
    return [each for each in warnings if each]


def earlier_fetch(out: Path) -> str | None:
    """The id of the run that was fetched into this folder. Any other content is refused."""
    if not out.exists() or (out.is_dir() and not any(out.iterdir())):
        return None
    if not (out / "run.db").is_file():
        raise InputError(f"{out} is not empty. Choose another --out.")
    with Store.for_reading(out, quick=True) as store:
        fetched = store.get(FETCHED, tuple[int, int])
        if fetched != (store.counters.evaluations, store.counters.failures):
            what = "has been continued since it was fetched" if fetched else "holds another run"
            raise InputError(f"{out} {what}, so results would be lost. Choose another --out.")
        return store.header().run


def _unpack(packed: Path, folder: Path) -> None:
    with zipfile.ZipFile(packed) as archive:
        for name in archive.namelist():
            path = path_inside(folder, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            with archive.open(name) as source, path.open("wb") as target:
                shutil.copyfileobj(source, target)


def _move(folder: Path, out: Path) -> None:
    """What the user has added there stays, such as notes and remeasurements."""
    with database.locked(out):
        for name in (*_OF_THE_FRONT, "run.db-wal", "run.db-shm"):
            disk.remove(out / name)
        for file in folder.rglob("*"):
            if file.is_file() and file.name != "run.lock":
                target = out / file.relative_to(folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(file, target)
