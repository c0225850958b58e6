"""Rounds against `--async` at equal wall time, on 32 slots whose speeds differ threefold."""

import contextlib
import itertools
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import WORKLOADS, client, finish, listening, table

import paretolab as pl
from paretolab.common.indicators import igd_plus
from paretolab.common.settings import read_settings
from paretolab.request import open_request
from paretolab.run.opening import open_run
from paretolab.server.transport.sessions import PortEngine

PCS, SLOTS, SECONDS, SEEDS = 8, 4, 15, (1, 2, 3)


def measure(router: PortEngine, **given: object) -> tuple[float, float, float]:
    settings = read_settings(given | {"max_time": SECONDS, "surrogate": False})
    with (
        open_request(f"{WORKLOADS}:unequal", settings) as request,
        tempfile.TemporaryDirectory() as folder,
        open_run(request, Path(folder)) as run,
    ):
        outcome = finish(run, router, PCS)
    distance = igd_plus(outcome.result.F, pl.get_problem("zdt1").true_front())
    busy = outcome.timings.evaluation / outcome.timings.available
    return busy, outcome.result.evaluations, distance


def rows() -> Iterator[list[object]]:
    with listening() as router, contextlib.ExitStack() as stack:
        for slowness in np.linspace(1, 3, PCS):
            stack.enter_context(client(router.address, SLOTS, MEDIAN_SECONDS=str(0.1 * slowness)))
        for algorithm, flowing in itertools.product(("auto", "mode"), (False, True)):
            runs = [
                measure(router, algorithm=algorithm, asynchronous=flowing, seed=seed)
                for seed in SEEDS
            ]
            busy, evaluations, distance = map(statistics.median, zip(*runs, strict=True))
            schedule = "`--async`" if flowing else "rounds"
            yield [f"`{algorithm}`", schedule, f"{busy:.1%}", f"{evaluations:,}", f"{distance:.3g}"]


if __name__ == "__main__":
    table(["algorithm", "schedule", "slots busy", "evaluations", "IGD+"], rows())
