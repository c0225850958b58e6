"""One run of a scaling study: its times, and its front as that grew."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.analysis.checked_pcs import disagreements_in
from paretolab.common.errors import RunError
from paretolab.common.indicators import igd_plus
from paretolab.common.pareto.dominance import front_of
from paretolab.common.pareto.population import join
from paretolab.common.protocol.bundle import digest_of
from paretolab.common.util.arrays import Floats
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.request import RunRequest
from paretolab.run.lifecycle import RunOutcome, StartedOver
from paretolab.run.opening import open_run
from paretolab.server.loop import Watcher
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.scheduling.events import Notice
from paretolab.server.scheduling.scheduler import Timings
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.search.job_source import DesignSource
from paretolab.server.snapshot import Snapshot
from paretolab.server.transport.sessions import PortEngine

LOOKS = 100  # at the front, in a run's time
# The parts of a slot's time, and their columns in the table.
PARTS = {
    "evaluation": "evaluation_seconds",
    "communication": "communication_seconds",
    "server": "server_seconds",
    "waiting": "waiting_seconds",
    "surrogate": "model_seconds",
}


class Measurement(Struct, frozen=True, eq=False):
    """What a study keeps of one run."""

    clients: int
    slots: int
    evaluations: int
    ending: str
    seconds: float
    parts: list[float]  # an average slot's time, split into the `PARTS`
    server_cpu_seconds: float
    front_digest: str
    fronts: list[tuple[float, Floats]]  # the running time, and minimised objectives

    def final_distance(self, reference: Floats) -> float:
        """The distance of the last front from the reference."""
        return _distance(self.fronts[-1][1], reference)

    def seconds_to(self, distance: float, reference: Floats) -> float:
        """When the front first came this near; infinite if it never did."""
        reached = (seconds for seconds, F in self.fronts if _distance(F, reference) <= distance)
        return next(reached, math.inf)


def time_run(
    request: RunRequest, router: PortEngine, clients: int, present: int, watcher: Watcher | None
) -> Measurement:
    """Run on so many of the `present` clients. Raises KeyboardInterrupt if interrupted."""
    # The clock starts only when every client has loaded the problem.
    quorum = ClientQuorum(fewest=present, most=clients)
    with (
        TemporaryFolder() as folder,
        open_run(request, folder) as run,
    ):
        trace = FrontTrace(run.design_source, clients, watcher)
        outcome: RunOutcome | None
        try:
            outcome = run.execute(router, quorum, trace)
        except StartedOver:
            outcome = None
        disagreements = disagreements_in(Findings.of(run.store))
        if disagreements or outcome is None:
            found = " ".join(disagreements) or "Results were withdrawn."
            raise RunError(
                f"The PCs disagree, so this run's time says nothing. {found} Leave that PC out, or "
                "start a study with --cross-check off and another --out."
            )
        trace.look()
    result = outcome.result
    if not result.ending:
        raise KeyboardInterrupt
    seconds = max(outcome.timings.seconds, 1e-9)
    slots = max(1, round(outcome.timings.available / seconds))
    return Measurement(
        clients=clients,
        slots=slots,
        evaluations=result.evaluations,
        ending=result.ending,
        seconds=seconds,
        parts=[max(0.0, part) / slots for part in _parts(outcome.timings)],
        server_cpu_seconds=outcome.server_seconds,
        front_digest=digest_of(result.F.tobytes() + result.ids.tobytes()),
        fronts=trace.fronts,
    )


class FrontTrace:
    """A watcher that keeps the front at even times, and passes everything on to another."""

    def __init__(self, source: DesignSource, clients: int, watcher: Watcher | None) -> None:
        self._source = source
        self._clients = clients
        self._watcher = watcher
        self._interval = (source.settings.stop.max_time or math.inf) / LOOKS
        self.fronts: list[tuple[float, Floats]] = []

    def notice(self, notice: Notice) -> None:
        """Pass it on."""
        if self._watcher:
            self._watcher.notice(notice)

    def update(self, snapshot: Snapshot) -> None:
        """Pass it on with only as many clients as are timed, and look at the front if due."""
        if self._watcher and snapshot.waiting:
            self._watcher.update(snapshot)
        elif self._watcher:
            self._watcher.update(replace(snapshot, clients=snapshot.clients[: self._clients]))
        if snapshot.elapsed >= (self.fronts[-1][0] if self.fronts else 0.0) + self._interval:
            self.look()

    def look(self) -> None:
        """Keep the front as it stands."""
        known = join([self._source.archive.peek(), self._source.unmerged()])
        self.fronts.append((self._source.stopping.elapsed, front_of(known).F))


def _parts(timings: Timings) -> list[float]:
    """All slots' time, split into the `PARTS`. Evaluation includes plain breeding."""
    working = timings.evaluation + timings.breeding
    waiting = timings.available - working - timings.communication - timings.surrogate
    communication = timings.communication - timings.server
    return [working, communication, timings.server, waiting, timings.surrogate]


def _distance(F: Floats, reference: Floats) -> float:
    """IGD+, with each objective scaled to the reference's range."""
    if not len(F):
        return math.inf
    span = np.ptp(reference, axis=0)
    span = np.where(span > 0, span, 1.0)
    return igd_plus(F / span, reference / span)
