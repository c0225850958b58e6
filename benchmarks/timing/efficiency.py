"""Evaluations that sleep 50 ms, in rounds of 160: the share of the clients' time spent on them."""

import logging
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import distributed
import numpy as np
import zmq
from harness import scaling, table
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.parallelization.dask import DaskParallelization

DELAY, POPULATION, ROUNDS, REPEATS = 0.05, 160, 10, 3
ECHO = f"""
import sys, time, zmq
link = zmq.Context().socket(zmq.DEALER)
link.curve_publickey, link.curve_secretkey = zmq.curve_keypair()
link.curve_serverkey = sys.argv[2].encode()
link.connect(sys.argv[1])
link.send(b"")
while design := link.recv():
    time.sleep({DELAY})
    link.send(design)
"""


def sleepy(x: Any) -> list[float]:
    time.sleep(DELAY)
    g = 1 + 9 * x[1:].mean()
    return [x[0], g * (1 - np.sqrt(x[0] / g))]


class Sleepy(ElementwiseProblem):
    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = sleepy(x)


def median_seconds(run: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        run()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def on_dask(workers: int) -> dict[str, float]:
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as dask,
    ):
        problem = Sleepy(
            n_var=30, n_obj=2, xl=0, xu=1, elementwise_runner=DaskParallelization(dask)
        )

        def with_pymoo(rounds: int = ROUNDS) -> None:
            minimize(problem, NSGA2(pop_size=POPULATION), ("n_gen", rounds), seed=1)

        def with_map() -> None:
            for X in np.random.default_rng().random((ROUNDS, POPULATION, 30)):
                dask.gather(dask.map(sleepy, list(X), pure=False))

        with_pymoo(rounds=2)  # so that the workers' imports are not timed
        return {"pymoo on Dask": median_seconds(with_pymoo), "Dask `map`": median_seconds(with_map)}


def on_bare_zeromq(count: int) -> float:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        public, router.curve_secretkey = zmq.curve_keypair()
        router.curve_server = True
        address = f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
        command = [sys.executable, "-c", ECHO, address, public.decode()]
        echoes = [subprocess.Popen(command) for _ in range(count)]
        idle = [router.recv_multipart()[0] for _ in echoes]

        def rounds() -> None:
            for _ in range(ROUNDS):
                for _ in range(POPULATION):
                    router.send_multipart(
                        [idle.pop() if idle else router.recv_multipart()[0], bytes(240)]
                    )
                idle.extend([router.recv_multipart()[0] for _ in range(count - len(idle))])

        seconds = median_seconds(rounds)
        for echo in echoes:
            echo.terminate()
            echo.wait()
    return seconds


def ours(algorithm: str, count: int) -> float:
    given = {"population": POPULATION, "evaluations": ROUNDS * POPULATION, "delay": DELAY}
    return scaling("zdt1", [count], REPEATS, algorithm=algorithm, **given)[0].seconds


def rows() -> Iterator[list[object]]:
    columns = {
        count: {
            "`auto`": ours("auto", count),
            "`mode`": ours("mode", count),
            **on_dask(count),
            "bare encrypted ZeroMQ": on_bare_zeromq(count),
        }
        for count in (10, 32)
    }
    work = DELAY * POPULATION * ROUNDS
    for name in columns[10]:
        yield [name, *(f"{work / count / each[name]:.2f}" for count, each in columns.items())]


if __name__ == "__main__":
    table(["", "10 clients", "32 clients"], rows())
