"""The share of the clients' time spent on the search, when each client is a PC that is checked.

The work is that of efficiency.py.
"""

import contextlib
from collections.abc import Iterator

from harness import table

from paretolab.common.settings import read_settings
from paretolab.engines.local import LocalCluster
from paretolab.experiments.scaling import ScalingStudy
from paretolab.request import open_request

DELAY, POPULATION, ROUNDS, REPEATS = 0.05, 160, 10, 3
COUNTS = [10, 32]


def efficiencies(is_one_pc: bool) -> list[str]:
    evaluations = ROUNDS * POPULATION
    given = {"population": POPULATION, "evaluations": evaluations, "delay": DELAY}
    with (
        open_request("zdt1", read_settings(given | {"surrogate": False})) as request,
        contextlib.closing(LocalCluster(max(COUNTS), None)) as lab,
    ):
        lab.is_one_pc = is_one_pc
        measured = ScalingStudy(request).measure(lab, COUNTS, REPEATS)
    times = zip(COUNTS, measured, strict=True)
    return [f"{DELAY * evaluations / count / row.seconds:.3f}" for count, row in times]


def rows() -> Iterator[list[object]]:
    yield ["one PC", *efficiencies(is_one_pc=True)]
    yield ["a PC each", *efficiencies(is_one_pc=False)]


if __name__ == "__main__":
    table(["the clients are", *(f"{count} clients" for count in COUNTS)], rows())
