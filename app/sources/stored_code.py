"""The code that a run folder holds, for evaluating other designs."""

import contextlib
from pathlib import Path

from paretolab.common.errors import InputError
from paretolab.common.protocol.bundle import Bundle
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.sources.resolve import Source, open_stored


def code_of(folder: Path) -> tuple[RunHeader, Bundle]:
    """A run's header and its stored code."""
    with Store.for_reading(folder, quick=True) as store:
        header, bundle = store.header(), store.bundle()
    if bundle is None:
        raise InputError(
            f"The function of the run in {folder} could not be stored. Call it yourself."
        )
    return header, bundle


def open_code_of(folder: Path) -> contextlib.AbstractContextManager[Source]:
    """The problem as a run has stored it."""
    header, bundle = code_of(folder)
    return open_stored(bundle, header.spec, header.code.origin)
