"""The share of the clients' time spent on the search, when each client is a PC that is checked.

The work is that of efficiency.py, and then the same for three times as many rounds.
"""

import contextlib
from collections.abc import Iterator

from harness import table

from paretolab.common.settings import read_settings
from paretolab.engines.local import LocalCluster
from paretolab.experiments.scaling import ScalingStudy
from paretolab.request import open_request

DELAY, POPULATION, REPEATS = 0.05, 160, 3
COUNTS, ROUNDS = [10, 32], (10, 30)


def efficiencies(lab: LocalCluster, rounds: int) -> list[str]:
    evaluations = rounds * POPULATION
    given = {"population": POPULATION, "evaluations": evaluations, "delay": DELAY}
    with open_request("zdt1", read_settings(given | {"surrogate": False})) as request:
        measured = ScalingStudy(request).measure(lab, COUNTS, REPEATS)
    times = zip(COUNTS, measured, strict=True)
    return [f"{DELAY * evaluations / count / row.seconds:.3f}" for count, row in times]


def rows() -> Iterator[list[object]]:
    with contextlib.closing(LocalCluster(max(COUNTS), None)) as lab:
        for rounds in ROUNDS:
            for is_one_pc, name in ((True, "one PC"), (False, "a PC each")):
                lab.is_one_pc = is_one_pc
                yield [rounds, name, *efficiencies(lab, rounds)]


if __name__ == "__main__":
    table(["rounds", "the clients are", *(f"{count} clients" for count in COUNTS)], rows())
