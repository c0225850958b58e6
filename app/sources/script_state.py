"""Finds what a script has set up besides its function, which a slot's own imports would lack."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from paretolab.common.loading.places import Assignment, Deletion, ModulePlace
from paretolab.common.loading.unpickling import LogFile
from paretolab.common.protocol.bundle import Bundle
from paretolab.sources.fresh_import import measure_fresh
from paretolab.sources.module_contents import Measure, ModuleContents

# Two values that a process makes up in one way differ in size by no more than this.
SIZE_BYTES = 4


@dataclass(frozen=True)
class ModuleChanges:
    """How a script's modules differ from a fresh import of them."""

    changes: list[Assignment | Deletion] = field(default_factory=list)
    # By id: the objects that a slot's import makes too. Whatever holds one must hold the slot's.
    imported: dict[int, ModulePlace] = field(default_factory=dict)


def module_changes(modules: Sequence[str], bundle: Bundle, home: Path) -> ModuleChanges:
    """What the script has done to these modules, whose files are in the bundle.

    What an import takes from its PC is the same in both, and so is left for each PC to take.
    """
    top = Path(os.path.normpath(home / os.path.relpath("/", f"/{bundle.manifest.home}")))
    folders = [home, top, Path.cwd(), *map(Path, bundle.manifest.import_roots)]
    contents = ModuleContents(modules, folders)
    now = contents.measures
    fresh = measure_fresh(bundle, modules, folders, attempt=0)
    differing = {place for place in now if not _is_same(now[place], fresh.get(place))}
    if doubtful := [place for place in differing if _is_alike(now[place], fresh.get(place))]:
        # What every import makes up anew, such as a temporary folder, is not the script's doing.
        again = measure_fresh(bundle, modules, folders, attempt=1)
        differing -= {at for at in doubtful if _is_made_up(now[at], fresh[at], again.get(at))}
    replaced = _with_parts_and_holders(differing, now)
    kept = now.keys() - replaced
    changes: list[Assignment | Deletion] = [
        Deletion(place) for place in fresh if place not in now and place.owner in kept
    ]
    changes += [
        Assignment(place, value)
        for place, value in contents.values.items()
        if place in replaced and place.owner in kept
    ]
    imported = {id: at for id, at in contents.first_places.items() if at not in replaced}
    return ModuleChanges(changes, imported)


def _is_same(now: Measure, fresh: Measure | None) -> bool:
    if fresh is None or now.digest != fresh.digest:
        return False
    if now.library_names:
        return bool(now.library_names & fresh.library_names)
    # Changed in place, a dictionary keeps the order of its keys, and gets the new ones last.
    present = {*now.keys}
    in_place = dict.fromkeys([*(key for key in fresh.keys if key in present), *now.keys])
    return tuple(in_place) == now.keys


def _is_alike(now: Measure, fresh: Measure | None) -> bool:
    """Whether one statement may have given both, in two processes."""
    if fresh is None or now.digest == fresh.digest:
        return False
    if not now.is_picklable and not fresh.is_picklable:
        return True
    return now.form == fresh.form and abs(now.size - fresh.size) <= SIZE_BYTES


def _is_made_up(now: Measure, fresh: Measure, again: Measure | None) -> bool:
    """Whether two imports differ, and the script's value differs from them only where they do."""
    if again is None or again.digest == fresh.digest:
        return False
    parts = zip(now.left_out, fresh.left_out, again.left_out, strict=False)
    return not now.is_picklable or all(mine == one or one != other for mine, one, other in parts)


def _with_parts_and_holders(
    places: set[ModulePlace], measures: Mapping[ModulePlace, Measure]
) -> set[ModulePlace]:
    """An object is replaced with its parts, and what holds it must then hold the new one."""
    replaced = set(places)
    while further := {
        place
        for place, measure in measures.items()
        if place not in replaced and (place.owner in replaced or measure.holds & replaced)
    }:
        replaced |= further
    return replaced


def log_files() -> Iterator[LogFile]:
    """The files to which the script's loggers write."""
    others = logging.root.manager.loggerDict.values()
    for logger in (logging.root, *(each for each in others if isinstance(each, logging.Logger))):
        for handler in logger.handlers:
            if isinstance(handler, logging.FileHandler) and Path(handler.baseFilename).is_file():
                level = max(logger.getEffectiveLevel(), handler.level)
                layout = getattr(handler.formatter, "_fmt", None)
                layout = layout if layout and "%(" in layout else None
                yield LogFile(logger.name, Path(handler.baseFilename).name, level, layout)
