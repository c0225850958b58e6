"""Follows a run's front over time, so that runs on different labs can be compared by it."""

import math

import numpy as np

from paretolab.common.indicators import igd_plus
from paretolab.common.pareto.dominance import front_of
from paretolab.common.pareto.population import join
from paretolab.common.util.arrays import Floats
from paretolab.server.loop import Watcher
from paretolab.server.scheduling.events import Notice
from paretolab.server.search.job_source import DesignSource
from paretolab.server.snapshot import Snapshot

LOOKS = 100  # at the front, in a run's time


class FrontTrace:
    """A watcher that keeps the front at even times, and passes everything on to another."""

    def __init__(self, source: DesignSource, watcher: Watcher | None) -> None:
        self._source: DesignSource | None = source
        self._watcher = watcher
        self._interval = (source.settings.stop.max_time or math.inf) / LOOKS
        self.fronts: list[tuple[float, Floats]] = []  # the running time, and minimised objectives

    def notice(self, notice: Notice) -> None:
        """Pass it on."""
        if self._watcher:
            self._watcher.notice(notice)

    def update(self, snapshot: Snapshot) -> None:
        """Pass it on, and look at the front if that is due."""
        if self._watcher:
            self._watcher.update(snapshot)
        if snapshot.elapsed >= (self.fronts[-1][0] if self.fronts else 0.0) + self._interval:
            self._look()

    def finish(self) -> None:
        """Take the last front, and let go of the run."""
        self._look()
        self._source = None

    def _look(self) -> None:
        assert self._source
        known = join([self._source.archive.peek(), self._source.unmerged()])
        self.fronts.append((self._source.stopping.elapsed, front_of(known).F))

    def final_distance(self, reference: Floats) -> float:
        """The distance of the last front from the reference."""
        return _distance(self.fronts[-1][1], reference)

    def seconds_to(self, distance: float, reference: Floats) -> float:
        """When the front first came this near; infinite if it never did."""
        reached = (seconds for seconds, F in self.fronts if _distance(F, reference) <= distance)
        return next(reached, math.inf)


def _distance(F: Floats, reference: Floats) -> float:
    """IGD+, with each objective scaled to the reference's range."""
    if not len(F):
        return math.inf
    span = np.ptp(reference, axis=0)
    span = np.where(span > 0, span, 1.0)
    return igd_plus(F / span, reference / span)
