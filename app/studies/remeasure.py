"""Evaluates the designs of a noisy run's front again, as a study inside its folder."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from paretolab.analysis.remeasured import REMEASURED, folders_of
from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.filters import Filters
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats
from paretolab.request import RunRequest, study_request
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import Repeats
from paretolab.sources.stored_code import open_code_of


@contextlib.contextmanager
def open_repeats(
    folder: Path, repeats: int, filters: Sequence[str]
) -> Iterator[tuple[RunRequest, Path]]:
    """The request, and the folder for it. An unfinished one of the same designs is continued."""
    with Store.for_reading(folder) as store:
        header = store.header()
        front = store.final_designs().front
    if not front:
        raise InputError(f"The front in {folder} has no design.")
    front = front[Filters(header.spec, filters).allows(front)]
    if not front:
        raise InputError(f"The front in {folder} has no design that passes --limit. Ease it.")
    # Each design once, and then again, so that a drift in the noise falls on all alike.
    designs = np.tile(np.unique(front.X, axis=0), (repeats, 1))
    caps.require_between("The designs times --repeats", len(designs), 1, caps.POPULATION)
    given = Settings(
        noisy=True,
        timeout=header.settings.timeout,
        retries=header.settings.retries,
        cross_check=header.settings.cross_check,
    )
    with open_code_of(folder) as source:
        request = study_request(source, Repeats(), designs, given)
        yield request, _folder_for(folder, header.run, designs)


def _folder_for(folder: Path, run: str, designs: Floats) -> Path:
    earlier = folders_of(folder, run)
    for last in earlier[-1:]:
        with Store.for_reading(last, quick=True) as store:
            header = store.header()
            is_open = not store.counters.ending
        if is_open and header.study and np.array_equal(header.data.initial, designs):
            return last
    return folder / REMEASURED / f"{run[:8]}-{len(earlier) + 1:03}"
