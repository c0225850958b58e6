"""Two clients against one, where evaluations compete for the processor."""

from harness import WORKLOADS, scaling, table

ISLANDS = {"population": 1000, "subpopulations": 4, "epoch": 50, "evaluations": 201_000}
CASES = {
    "10 ms of computing, population 100": (f"{WORKLOADS}:cpu_bound", {"evaluations": 600}),
    "`zdt1`, `auto`, islands": ("zdt1", ISLANDS),
    "`wfg9`, `mode`, islands": ("wfg9", ISLANDS | {"algorithm": "mode"}),
    "`zdt1`, `mode`, islands": ("zdt1", ISLANDS | {"algorithm": "mode"}),
    "`zdt1`, `auto`, no islands": ("zdt1", ISLANDS | {"epoch": 1, "evaluations": 50_000}),
}


def row(name: str) -> list[str]:
    problem, given = CASES[name]
    one, two = scaling(problem, [1, 2], repeats=5, **given)
    return [name, f"{one.seconds:.2f}", f"{two.seconds:.2f}", f"{two.speedup:.2f}"]


if __name__ == "__main__":
    table(["work", "1 client (s)", "2 clients (s)", "speedup"], map(row, CASES))
