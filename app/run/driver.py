"""Takes an open run to its end, and says how it ended.

The Python interface, the command line and a shared lab all come through here. They differ only in
how they show a run.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal

from paretolab.analysis.failures import NoResult, why_no_result
from paretolab.result import Result
from paretolab.run.inspection import NO_EFFECT
from paretolab.run.launch import Launch
from paretolab.run.lifecycle import Callback, RunOutcome
from paretolab.server.loop import Watcher
from paretolab.view.write import WrittenViews, remove_views, write_views


@dataclass(frozen=True)
class RunEnd:
    """What a run has come to."""

    outcome: RunOutcome
    views: WrittenViews
    no_result: NoResult | None

    @property
    def result(self) -> Result:
        """Its front so far."""
        return self.outcome.result

    @property
    def state(self) -> Literal["done", "failed", "interrupted"]:
        """It has failed if it has ended without a result. Other failures are raised."""
        if not self.result.ending or self.views.interrupted:
            return "interrupted"
        return "failed" if self.no_result else "done"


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
    additions = store.additions
    try:
        with watching as watcher:
            outcome = launched.execute(watcher, callback)
    finally:
        if store.folder and store.additions != additions:
            remove_views(store.folder)
    store.put(NO_EFFECT, outcome.no_effect)
    store.commit()
    if before_views:
        before_views(outcome.result)
    views = write_views(store, outcome.result.contents.found) if has_views else WrittenViews()
    return RunEnd(outcome, views, why_no_result(store))
