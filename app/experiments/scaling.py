"""Time and the front against the number of clients: the same run on 1, 2, ... of them."""

import statistics
import tempfile
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np

from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.protocol.bundle import digest_of
from paretolab.common.protocol.orders import Setup
from paretolab.common.util.arrays import Floats
from paretolab.common.util.files import replacing
from paretolab.experiments.front_trace import FrontTrace
from paretolab.io import csv_writer
from paretolab.request import RunRequest
from paretolab.run.lifecycle import RunOutcome
from paretolab.run.opening import open_run
from paretolab.server.loop import Watcher
from paretolab.server.scheduling import events
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.transport.engine import RunDescription
from paretolab.server.transport.sessions import PortEngine

TRUE_POINTS = 1000
# The parts of a slot's time, and their columns in the table.
PARTS = {
    "evaluation": "evaluation_seconds",
    "communication": "communication_seconds",
    "server": "server_seconds",
    "waiting": "waiting_seconds",
    "surrogate": "model_seconds",
}


@dataclass(frozen=True)
class Row:
    """One line of scaling.csv. Times are medians, and the parts are averages per slot."""

    clients: int
    seconds: float
    speedup: float
    efficiency: float
    seconds_min: float
    seconds_max: float
    repeats: int
    slots: int
    evaluations: int
    evaluation_seconds: float
    communication_seconds: float
    server_seconds: float
    waiting_seconds: float
    server_cpu_seconds: float
    same_front: bool
    emulated_delay: float
    ending: str
    model_seconds: float
    distance: float  # of the last front from the true one, or else from the best of all the runs
    seconds_to_front: float  # with a limit of time: to the front with which the fewest clients end


@dataclass(frozen=True)
class Measurement:
    """One run of a study."""

    outcome: RunOutcome
    trace: FrontTrace


@dataclass(frozen=True)
class ScalingStudy:
    """One request, which is run with each number of clients."""

    request: RunRequest

    def count_pcs(
        self, router: PortEngine, quiet_seconds: float, say: Callable[[str], None]
    ) -> int:
        """Wait until some have joined and no more have for a while."""
        source = self.request.source
        setup = Setup(source.problem.spec, self.request.settings)
        router.more_runs = True
        router.start(RunDescription(uuid.uuid4().hex, setup, source.bundle))
        ready: set[str] = set()
        last_arrival = time.monotonic()
        while not ready or time.monotonic() < last_arrival + quiet_seconds:
            for event in router.poll(0.1):
                if isinstance(event, events.Joined | events.Loaded):
                    last_arrival = time.monotonic()
                if isinstance(event, events.Loaded):
                    ready.add(event.client)
                    say(f"Clients ready: {len(ready)}")
                elif isinstance(event, events.CannotLoad):
                    say(f"A client cannot run the problem: {event.reason}")
                elif isinstance(event, events.Left):
                    ready.discard(event.client)
        router.finish()
        return len(ready)

    def measure(
        self,
        router: PortEngine,
        counts: Sequence[int],
        repeats: int,
        after_each: Callable[[list[Row]], None] = lambda rows: None,
        watcher: Watcher | None = None,
    ) -> list[Row]:
        """`router` needs `max(counts)` clients. Raises KeyboardInterrupt if interrupted."""
        outcomes: dict[int, list[Measurement]] = {}
        # Each repeat goes through all the counts, so that a drift in speed affects all alike.
        plan = sorted(counts) * repeats
        for number, count in enumerate(plan, 1):
            router.more_runs = number < len(plan)
            # The clock starts only when every client has loaded the problem.
            quorum = ClientQuorum(fewest=max(counts), most=count)
            with (
                tempfile.TemporaryDirectory(prefix="paretolab-") as folder,
                open_run(self.request, Path(folder)) as run,
            ):
                trace = FrontTrace(run.design_source, watcher)
                outcome = run.execute(router, quorum, trace)
                trace.finish()
            if not outcome.result.ending:
                raise KeyboardInterrupt
            outcomes.setdefault(count, []).append(Measurement(outcome, trace))
            after_each(self._rows(outcomes))
        return self._rows(outcomes)

    @property
    def fixes_time(self) -> bool:
        """Whether every count gets the same time, and not the same work."""
        settings = self.request.settings
        return settings.budget() is None and not settings.stop.target

    def _rows(self, measured: dict[int, list[Measurement]]) -> list[Row]:
        """Speedup is relative to the smallest count, which is taken to scale perfectly."""
        fewest = min(measured)
        reference = self._reference(measured)
        distances = {
            count: statistics.median_high(run.trace.final_distance(reference) for run in runs)
            for count, runs in measured.items()
        }

        def seconds_to_front(runs: list[Measurement]) -> float:
            if not self.fixes_time:
                return statistics.median(_seconds(run.outcome) for run in runs)
            times = (run.trace.seconds_to(distances[fewest], reference) for run in runs)
            return max(statistics.median_low(times), 1e-9)

        one_client = fewest * seconds_to_front(measured[fewest])
        front = _front_digest(measured[fewest][0].outcome)
        return [
            self._row(
                count,
                [run.outcome for run in runs],
                one_client,
                front,
                distances[count],
                seconds_to_front(runs),
            )
            for count, runs in measured.items()
        ]

    def _reference(self, measured: dict[int, list[Measurement]]) -> Floats:
        """The true front if it is known, and otherwise the best designs of all the runs."""
        problem = self.request.source.problem
        if (true_front := problem.true_front(TRUE_POINTS)) is not None:
            return np.asarray(true_front * problem.spec.signs)
        F = np.vstack([run.trace.fronts[-1][1] for runs in measured.values() for run in runs])
        return F[non_dominated(F)]

    def _row(
        self,
        clients: int,
        runs: list[RunOutcome],
        one_client: float,
        front: str,
        distance: float,
        to_front: float,
    ) -> Row:
        times = [_seconds(run) for run in runs]
        seconds = statistics.median(times)
        parts = [statistics.median(part) for part in zip(*map(_parts, runs), strict=True)]
        return Row(
            clients=clients,
            seconds=seconds,
            speedup=one_client / to_front,
            efficiency=one_client / to_front / clients,
            seconds_min=min(times),
            seconds_max=max(times),
            repeats=len(runs),
            slots=_slots(runs[0]),
            evaluations=statistics.median_low(run.result.evaluations for run in runs),
            evaluation_seconds=parts[0],
            communication_seconds=parts[1],
            server_seconds=parts[2],
            waiting_seconds=parts[3],
            server_cpu_seconds=statistics.median(run.server_seconds for run in runs),
            same_front=all(_front_digest(run) == front for run in runs),
            emulated_delay=self.request.settings.delay,
            ending=runs[0].result.ending or "",
            model_seconds=parts[4],
            distance=distance,
            seconds_to_front=to_front,
        )


def _seconds(outcome: RunOutcome) -> float:
    return max(outcome.timings.seconds, 1e-9)


def _slots(outcome: RunOutcome) -> int:
    return max(1, round(outcome.timings.available / _seconds(outcome)))


def _parts(outcome: RunOutcome) -> list[float]:
    """An average slot's time, split into the `PARTS`. Evaluation includes plain breeding."""
    timings = outcome.timings
    working = timings.evaluation + timings.breeding
    waiting = timings.available - working - timings.communication - timings.surrogate
    parts = [
        working,
        timings.communication - timings.server,
        timings.server,
        waiting,
        timings.surrogate,
    ]
    return [max(0.0, part) / _slots(outcome) for part in parts]


def _front_digest(outcome: RunOutcome) -> str:
    return digest_of(outcome.result.F.tobytes() + outcome.result.ids.tobytes())


def write_table(path: Path, rows: list[Row]) -> None:
    """Write `scaling.csv`, with six significant digits."""

    def short(value: object) -> object:
        return float(f"{value:.6g}") if isinstance(value, float) else value

    with replacing(path) as file:
        header = [field.name for field in fields(Row)]
        csv_writer.write_csv(
            file, header, ([short(value) for value in astuple(row)] for row in rows)
        )
