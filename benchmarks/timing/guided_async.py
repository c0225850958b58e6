"""`--async` with the surrogate, on 32 slots whose speeds differ threefold and take about 5 s."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
from harness import WORKLOADS, client, finish, listening, table

from paretolab.common.settings import read_settings
from paretolab.request import open_request
from paretolab.run.opening import open_run

PCS, SLOTS, EVALUATIONS = 8, 4, 1000


def measure() -> list[str]:
    settings = read_settings({"evaluations": EVALUATIONS, "asynchronous": True})
    with (
        listening() as router,
        contextlib.ExitStack() as stack,
        open_request(f"{WORKLOADS}:unequal", settings) as request,
        tempfile.TemporaryDirectory() as folder,
        open_run(request, Path(folder)) as run,
    ):
        for seconds in np.linspace(2.5, 7.5, PCS):
            stack.enter_context(client(router.address, SLOTS, MEDIAN_SECONDS=str(seconds)))
        timings = finish(run, router, PCS).timings
    shares = (timings.evaluation / timings.available, timings.surrogate / timings.available)
    return [f"{timings.seconds:.0f}", *(f"{share:.1%}" for share in shares)]


if __name__ == "__main__":
    table(["seconds", "slots evaluating", "slots fitting"], [measure()])
