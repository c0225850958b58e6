"""Notes what a study is about: a design or the front of which run, and what differs from there."""

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from paretolab.common.problem.spec import Spec
from paretolab.common.problem.study_variables import constants_by_name
from paretolab.request import RunRequest
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import Subject
from paretolab.sources.fingerprint import CONSTANTS, changes_since
from paretolab.sources.resolve import Source


def name_of(folder: Path | None) -> str:
    """What a study calls the run in this folder."""
    return folder.resolve().name if folder else "the earlier run"


def subject_of_design(place: tuple[Path, int] | None, source: Source, constants: Any) -> Subject:
    """Of a study of the design at DIR:ID, or else of designs that are from no run."""
    if not place:
        now = constants_by_name(source.problem.spec)
        changed = (name for name in now if name in (constants or {}))
        return Subject("", tuple(f"{name} set to {now[name]}" for name in changed))
    folder, id = place
    with Store.for_reading(folder, quick=True) as store:
        earlier = store.header()
    return Subject(f"design {id} of {name_of(folder)}", tuple(_changes(earlier, source)))


def subject_of_front(folder: Path | None, earlier: RunHeader, source: Source) -> Subject:
    """Of a sweep of that run's front."""
    return Subject(f"the front of {name_of(folder)}", tuple(_changes(earlier, source)))


def about(subject: Subject, request: RunRequest) -> RunRequest:
    """The request, with the subject if that says anything."""
    if not (subject.designs or subject.changes):
        return request
    return dataclasses.replace(request, data=replace(request.data, subject=subject))


def _changes(earlier: RunHeader, source: Source) -> Iterator[str]:
    spec = source.problem.spec
    yield from _changed_constants(constants_by_name(earlier.spec), spec)
    old_limits, limits = ([each.name for each in one.constraints] for one in (earlier.spec, spec))
    yield from (f"the limit {name} added" for name in limits if name not in old_limits)
    yield from (f"the limit {name} removed" for name in old_limits if name not in limits)
    old_file, file = Path(earlier.code.origin).name, Path(source.origin).name
    if old_file and file and old_file != file:
        yield f"the problem from {old_file} to {file}"
    # A problem that is given in another form has other parts, and may still be the same.
    before, now = earlier.code.fingerprint, source.fingerprint(is_kept=False)
    for part in changes_since(before, now).parts:
        if part in before and part in now and part != CONSTANTS:
            yield f"an edit of {part}"


def _changed_constants(before: Mapping[str, Any], spec: Spec) -> Iterator[str]:
    for name, value in constants_by_name(spec).items():
        if name not in before:
            yield f"{name} set to {value}"
        elif value != before[name]:
            yield f"{name} from {before[name]} to {value}"
    for name in spec.study_variables:
        if name in before:
            yield f"{name} from {before[name]} to each of the swept values"
