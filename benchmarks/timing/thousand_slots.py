"""One real server, and 1,000 simulated slots whose evaluations take about 2 s.

The slots have real encrypted connections and breed real children. They share one process, and
hold each result back for as long as its evaluation would have taken.
"""

import heapq
import itertools
import multiprocessing
import random
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import zmq
from harness import TOKEN, WORKLOADS, finish, listening, table

import paretolab as pl
from paretolab.client.slots.evaluator import Evaluator
from paretolab.client.slots.worker import Worker
from paretolab.client.transport.connection import ServerConnection, Signal
from paretolab.common import VERSION
from paretolab.common.protocol import codec, messages, orders, parts
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import derive_keys
from paretolab.common.settings import read_settings
from paretolab.request import open_request
from paretolab.run.opening import open_run

PCS, SLOTS, SECONDS, SPREAD, RUN_SECONDS = 125, 8, 2.0, 0.1, 60


class SimulatedLab:
    def __init__(self, address: Address, token: str) -> None:
        keys = derive_keys(token)
        self._pcs = [ServerConnection(address, keys, parts.PART_BYTES) for _ in range(PCS)]
        self._due: list[tuple[float, int, int, messages.Done]] = []
        self._numbers, self._spans = itertools.count(), list[tuple[float, float]]()
        self._ended = 0.0

    def busy_share(self) -> float:
        """Serves a run. The share is of the time from its first evaluation to its end."""
        sweep_at = 0.0
        while not self._ended:
            owners = {each: number for number, pc in enumerate(self._pcs) for each in pc.sockets}
            awake = {owners[each] for each in zmq.select([*owners], [], [], 0.002)[0]}
            if time.monotonic() > sweep_at:
                awake, sweep_at = {*range(PCS)}, time.monotonic() + 0.3
            for number in awake:
                for event in self._pcs[number].receive():
                    is_frame = isinstance(event, bytes)
                    self._hear(
                        number, codec.decode(event, messages.FromServer) if is_frame else event
                    )
            while self._due and self._due[0][0] <= time.monotonic():
                _, _, number, done = heapq.heappop(self._due)
                self._pcs[number].send(done)
        for pc in self._pcs:
            pc.close()
        busy = sum(min(end, self._ended) - start for start, end in self._spans)
        return busy / (PCS * SLOTS * (self._ended - self._spans[0][0]))

    def _hear(self, number: int, event: object) -> None:
        pc = self._pcs[number]
        if event is Signal.CONNECTED:
            pc.send(messages.Hello(str(number), f"pc{number}", SLOTS, VERSION))
        elif isinstance(event, messages.Welcome):
            setup = codec.unpack(event.setup, orders.Setup)
            self._worker = Worker(Evaluator(pl.get_problem("zdt1")), setup)
            pc.send(messages.Ready())
        elif isinstance(event, messages.Work):
            self._work(number, event)
        elif isinstance(event, messages.Collect):  # the first that a client hears of the end
            pc.send(messages.Collected())
            self._ended = self._ended or time.monotonic()

    def _work(self, number: int, work: messages.Work) -> None:
        result = self._worker.execute(codec.unpack(work.order, orders.Order, shared=True))
        start = end = time.monotonic()
        for outcome in result.outcomes:
            for row in range(len(outcome.batch)):
                outcome.batch.seconds[row] = SECONDS * random.uniform(1 - SPREAD, 1 + SPREAD)
            end += outcome.batch.seconds.sum()
            self._spans.append((start, end))
        done = messages.Done(work.ticket, codec.pack(result))
        heapq.heappush(self._due, (end, next(self._numbers), number, done))


def simulate(address: Address, token: str) -> float:
    return SimulatedLab(address, token).busy_share()


def measure(schedule: str, **given: object) -> list[object]:
    settings = read_settings(given | {"max_time": RUN_SECONDS, "surrogate": False})
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        listening() as router,
        open_request(f"{WORKLOADS}:unequal", settings) as request,
        tempfile.TemporaryDirectory() as folder,
        open_run(request, Path(folder)) as run,
    ):
        busy, started = pool.submit(simulate, router.address, TOKEN), time.process_time()
        result = finish(run, router, PCS).result
        core = (time.process_time() - started) / result.seconds
        population = f"{settings.population:,}"
        return [
            schedule,
            population,
            f"{busy.result():.1%}",
            f"{result.evaluations:,}",
            f"{core:.0%}",
        ]


if __name__ == "__main__":
    table(
        ["schedule", "population", "slots busy", "evaluations", "server's share of a core"],
        [
            measure("`--async`", asynchronous=True, population=2000),
            measure("rounds", population=10_000),
        ],
    )
