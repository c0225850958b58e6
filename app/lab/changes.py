"""Makes the changes that a user has asked of a lab's run: in their order, and each only once."""

from paretolab.common.errors import FolderError, InputError, ParetolabError
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import shorten
from paretolab.common.protocol.requests import ListedChange
from paretolab.common.settings import Termination
from paretolab.run import resume
from paretolab.run.deadline import CLOCK_AHEAD
from paretolab.run.lifecycle import Run
from paretolab.run.opening import LoadedRun
from paretolab.run.steering import Continuation, Steering, require_continuable
from paretolab.server.lab.queue import MOST_WAITING_CHANGES
from paretolab.server.storage.store import Store

# The key in a run's store for what became of its latest changes. A lab that was killed before it
# heard of that asks for them again.
SETTLED = "settled_changes"


def with_changes(loaded: LoadedRun, changes: dict[str, bytes]) -> tuple[Run, list[ListedChange]]:
    """The run as it is to go on, and what became of each change. They are stored all or none."""
    store = loaded.store
    settled: dict[str, ListedChange] = store.get(SETTLED, dict[str, ListedChange]) or {}
    for id, packed in changes.items():
        if id not in settled:
            settled[id] = _settle(loaded, id, packed)
    store.put(SETTLED, dict(list(settled.items())[-MOST_WAITING_CHANGES:]))
    run = loaded.continued(store.header().settings.stop, Steering())
    store.commit(to_disk=True)
    return run, [settled[id] for id in changes]


def _settle(loaded: LoadedRun, id: str, packed: bytes) -> ListedChange:
    """A change that is refused leaves the run as it was."""
    try:
        warnings = _make(loaded, codec.unpack(packed, Continuation))
    except codec.ProtocolError:
        return ListedChange(id, "refused", "It cannot be read. Give it again.")
    except FolderError:
        raise
    except ParetolabError as error:
        return ListedChange(id, "refused", shorten(str(error)))
    return ListedChange(id, "made", shorten(" ".join(warnings)))


def _make(loaded: LoadedRun, wanted: Continuation) -> list[str]:
    store = loaded.store
    require_continuable(store.header(), wanted.stop, wanted.steering)
    if wanted.stop.has_count:
        _require_room(store, wanted.stop)
    stop = resume.stop_on_resume(store, wanted.stop, retry_failed=False)
    run = loaded.continued(stop, wanted.steering)
    if wanted.stop.until is not None:
        store.put(CLOCK_AHEAD, wanted.clock_ahead)
    if not run.design_source.stop_reason:
        # Otherwise the next change would take the run for finished, and drop these rules.
        store.counters.ending = None
    loading_warnings = run.source.problem.loading_warnings
    return [each for each in run.warnings if each not in loading_warnings]


def _require_room(store: Store, stop: Termination) -> None:
    assert store.folder
    header = store.header().with_stop(stop)
    issued = max(store.counters.issued, store.end_of_ids)
    resume.require_room(header, issued, store.folder.name, "name")
    needed = max((each.end for each in header.data.additions), default=0)
    if header.budget and header.budget < needed:
        raise InputError(
            f"The designs that were added earlier need a budget of {needed:,}, not "
            f"{header.budget:,}. Give at least that."
        )
