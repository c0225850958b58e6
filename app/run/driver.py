"""Takes an open run to its end, and says how it ended.

The Python interface, the command line and a shared lab all come through here. They differ only in
how they show a run.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal

from paretolab.result import Result
from paretolab.run.inspection import NO_EFFECT
from paretolab.run.launch import Launch
from paretolab.run.lifecycle import Callback, RunOutcome
from paretolab.server.loop import Watcher
from paretolab.server.search.termination import StopReason
from paretolab.view.write import WrittenViews, write_views

NOTHING_EVALUATED = "The time was up before any evaluation had finished."


@dataclass(frozen=True)
class RunEnd:
    """What a run has come to."""

    outcome: RunOutcome
    views: WrittenViews

    @property
    def result(self) -> Result:
        """Its front so far."""
        return self.outcome.result

    @property
    def state(self) -> Literal["done", "failed", "interrupted"]:
        """It has failed if its time was up with nothing to show. Other failures are raised."""
        result = self.result
        if not result.ending or self.views.interrupted:
            return "interrupted"
        has_nothing = not result.evaluations and not len(result.F)
        return "failed" if has_nothing and result.ending == StopReason.TIME else "done"


def drive(
    launched: Launch,
    watching: AbstractContextManager[Watcher | None],
    callback: Callback | None = None,
    before_views: Callable[[Result], None] | None = None,
    has_views: bool = True,
) -> RunEnd:
    """Evaluate while `watching` is open. Then write the report and the picture, which take time."""
    store = launched.run.store
    if launched.lan and launched.run.has_work:
        print(launched.lan.invitation(), flush=True)
    with watching as watcher:
        outcome = launched.execute(watcher, callback)
    store.put(NO_EFFECT, outcome.no_effect)
    store.commit()
    if before_views:
        before_views(outcome.result)
    views = write_views(store, outcome.result.contents.found) if has_views else WrittenViews()
    return RunEnd(outcome, views)
