"""A real server with only a limit of time, and 24 slots whose speeds differ threefold."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
from harness import WORKLOADS, client, finish, listening, table

import paretolab as pl
from paretolab.common.indicators import igd_plus
from paretolab.common.settings import read_settings
from paretolab.request import open_request
from paretolab.run.opening import open_run

PCS, SLOTS, MEAN_SECONDS, SIGMA, RUN_SECONDS, SEED = 6, 4, 8.0, 0.5, 80, 401


def measure(name: str) -> tuple[int, float, float, float]:
    """The evaluations, the front's distance, and the shares of the slots' time at work."""
    settings = read_settings({"max_time": RUN_SECONDS, "seed": SEED})
    with (
        listening() as router,
        contextlib.ExitStack() as stack,
        open_request(f"{WORKLOADS}:unequal_{name}", settings) as request,
        tempfile.TemporaryDirectory() as folder,
        open_run(request, Path(folder)) as run,
    ):
        for seconds in np.linspace(0.5, 1.5, PCS) * MEAN_SECONDS / np.exp(SIGMA**2 / 2):
            stack.enter_context(client(router.address, SLOTS, MEDIAN_SECONDS=str(seconds)))
        outcome = finish(run, router, PCS)
    front, timings = pl.get_problem(name, variables=10).true_front(1000), outcome.timings
    span = np.ptp(front, axis=0)
    distance = igd_plus(outcome.result.F / span, front / span)
    shares = (timings.evaluation / timings.available, timings.surrogate / timings.available)
    return outcome.result.evaluations, distance, *shares


if __name__ == "__main__":
    found = {name: measure(name) for name in ("zdt3", "dtlz2")}
    table(
        ["problem", "evaluations", "IGD+", "slots' time in finished evaluations", "in fits"],
        ([name, n, f"{igd:.3g}", f"{a:.1%}", f"{b:.1%}"] for name, (n, igd, a, b) in found.items()),
    )
    print(f"Geometric mean of IGD+: {np.sqrt(np.prod([each[1] for each in found.values()])):.3g}")
