"""Finds the files that the run folder has for the front's designs, and says which it lacks."""

from collections.abc import Iterator
from pathlib import Path

from paretolab.analysis.trials import ToleranceTrials
from paretolab.common import caps
from paretolab.common.util import platform
from paretolab.common.util.text import counted, listed
from paretolab.server.storage.kept_files import (
    EVALUATED,
    KEPT,
    KeptDesign,
    is_evaluated,
    kept_designs,
)
from paretolab.server.storage.store import Store


def evaluate_command(folder: Path, id: int | str) -> str:
    """The command that makes all the files of a design."""
    return f"paretolab evaluate {platform.quote(str(folder))} {id}"


def files_by_design(store: Store, ids: list[int]) -> dict[int, list[str]]:
    """Each design's files, as paths from the run folder. One that lacks them is left out."""
    kept = kept_designs(store)
    run = store.header().run
    found = {}
    home = (store.folder or Path()) / EVALUATED
    for id in ids:
        if is_evaluated(home / str(id), run, id):
            paths = sorted(path for path in (home / str(id)).rglob("*") if path.is_file())
            found[id] = [path.relative_to(home.parent).as_posix() for path in paths[:100]]
        elif id in kept:
            found[id] = [f"{KEPT}/{id}/{name}" for name in sorted(kept[id].sizes)]
    return found


def kept_files(store: Store, front: list[int], interrupted: bool) -> Iterator[str]:
    """Where the front's files are, and which are missing."""
    if store.folder and (count := sum(map(bool, files_by_design(store, front).values()))):
        yield f"Files of {counted(count, 'design')} on the front: {store.folder / KEPT}"
        export = f"paretolab export {platform.quote(str(store.folder))}"
        yield f"  Its folders are named by the designs' ids, which this lists: {export}"
    yield from missing_files(store, front, interrupted)


def missing_files(store: Store, front: list[int], interrupted: bool) -> Iterator[str]:
    """Which of the front's files the folder lacks, why, and how to get them.

    A tolerance study has the designs that it names in place of a front.
    """
    if not store.folder or not (keep := store.header().spec.keep):
        return
    where = "on the front"
    if trials := ToleranceTrials.of(store):
        front, where = trials.with_files().ids.tolist(), "that the study names"
    found = files_by_design(store, front)
    kept = kept_designs(store)
    missing = [id for id in front if id not in found or _lacks_a_case(id, found, kept)]
    own, reused = [id for id in missing if id >= 0], [id for id in missing if id < 0]
    if own and (interrupted or not store.counters.ending):
        yield (
            f"The {listed(keep)} of {counted(len(own), 'design')} {where} had not been "
            "fetched when the run stopped. Their PCs are asked for them on resuming: "
            f"paretolab resume {platform.quote(str(store.folder))}"
        )
    elif own:
        room = caps.FRONT_BYTES - sum(each.size for each in kept.values())
        why = "their PCs have gone or no longer have them"
        if room < caps.DESIGN_BYTES:
            why = f"the limit of {caps.FRONT_BYTES // caps.MEGABYTE:,} MB is reached, or {why}"
        yield _lost(store.folder, keep, own, where, why)
    if reused:
        yield _lost(store.folder, keep, reused, where, "their results were reused without them")
    if cut := [id for id in front if id in kept and kept[id].too_large]:
        yield (
            f"Left out for {counted(len(cut), 'design')}, beyond the limit of "
            f"{caps.DESIGN_BYTES // caps.MEGABYTE} MB and {caps.DESIGN_FILES:,} files each: "
            f"{listed(kept[cut[0]].too_large)}. Make them again as in: "
            f"{evaluate_command(store.folder, cut[0])}"
        )
    elif found and not any(found.values()):
        yield f"No file matched keep ({listed(keep)}). See what an evaluation writes with: " + (
            evaluate_command(store.folder, front[0])
        )


def _lacks_a_case(id: int, found: dict[int, list[str]], kept: dict[int, KeptDesign]) -> bool:
    is_evaluated_again = any(path.startswith(EVALUATED) for path in found[id][:1])
    return id in kept and bool(kept[id].lacking) and not is_evaluated_again


def _lost(folder: Path, keep: tuple[str, ...], ids: list[int], where: str, why: str) -> str:
    return (
        f"The {listed(keep)} of {counted(len(ids), 'design')} {where} did not come back, as "
        f"{why}. Their ids are {', '.join(map(str, ids))}. Make each again as in: "
        f"{evaluate_command(folder, ids[0])}"
    )
