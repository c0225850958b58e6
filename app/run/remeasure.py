"""Evaluates the designs of a noisy run's front again, as a small run inside its folder."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from paretolab.analysis.choice import Preferences
from paretolab.analysis.remeasured import REMEASURED, folders_of
from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.settings import Settings, Termination
from paretolab.io.reuse import Reused
from paretolab.run import launch
from paretolab.run.configure import RunRequest, complete_settings
from paretolab.server.storage.store import Store
from paretolab.sources.resolve import open_stored


@contextlib.contextmanager
def start(
    folder: Path, repeats: int, filters: Sequence[str], backend: launch.Backend
) -> Iterator[launch.Launch]:
    """An unfinished one of the same designs is continued."""
    with Store.for_reading(folder) as store:
        header, bundle, front = store.header(), store.bundle(), store.final_designs().front
    spec, earlier = header.spec, folders_of(folder, header.run)
    if bundle is None:
        raise InputError(
            f"The function of the run in {folder} could not be stored. Call it yourself."
        )
    if not front:
        raise InputError(f"The front in {folder} has no design.")
    front = front[Preferences(spec, filters).allows(front)]
    if not front:
        raise InputError(f"The front in {folder} has no design that passes --limit. Ease it.")
    # Each design once, and then again, so that a drift in the noise falls on all alike.
    designs = np.tile(np.unique(front.X, axis=0), (repeats, 1))
    caps.require_between("The designs times --repeats", len(designs), 1, caps.POPULATION)
    given = Settings(population=max(4, len(designs)), noisy=True, surrogate=False)
    given = replace(
        given,
        timeout=header.settings.timeout,
        retries=header.settings.retries,
        stop=Termination(len(designs)),
    )
    out = folder / REMEASURED / f"{header.run[:8]}-{len(earlier) + 1:03}"
    for last in earlier[-1:]:
        with Store.for_reading(last, quick=True) as store:
            is_open = not store.counters.ending and np.array_equal(store.header().initial, designs)
        out = last if is_open else out
    with open_stored(bundle, spec, header.source) as source:
        settings = complete_settings(spec, given)
        request = RunRequest(source, settings, designs, given, Reused(), [])
        with launch.start(request, backend.or_as_before(header), out) as launched:
            launched.run.is_inspected = False  # a front alone says little about the problem
            yield launched
