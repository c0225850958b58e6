"""The slots of several runs load in turn, within the memory that the PC lends."""

import contextlib
import uuid

import psutil
import pytest
from support.lab import wait_until

from paretolab.client.slots.host import Loan, SlotHost
from paretolab.client.slots.messages import Load
from paretolab.client.slots.pool import SlotPool
from paretolab.common.protocol.messages import Ready
from paretolab.common.protocol.orders import Setup
from paretolab.common.settings import read_settings
from paretolab.common.util import process_tree
from paretolab.request import complete_settings
from paretolab.server.transport.engine import RunDescription
from paretolab.sources.resolve import open_source

LENT = 300 * 2**20  # for one slot, and not for two

LARGE = """
import os
import time

import paretolab as pl

if "PARETOLAB_SLOT" in os.environ:
    TABLE = b"x" * (120 << 20)
    time.sleep({seconds})

problem = pl.Problem(lambda x: [x[0], 1 - x[0]], bounds=([0], [1]), objectives=2, memory={memory!r})
"""


class Runs:
    """Pools on one host. Every look at them notes what their processes really hold."""

    def __init__(self, host, folder, stack):
        self._host, self._folder, self._stack = host, folder, stack
        self.pools, self.events, self.peak = [], [], 0

    def add(self, memory, seconds=0):
        run = uuid.uuid4().hex
        path = self._folder / f"large{run}.py"
        path.write_text(LARGE.format(memory=memory, seconds=seconds), encoding="utf-8")
        with open_source(str(path)) as source:
            spec = source.problem.spec
            setup = Setup(spec, complete_settings(spec, read_settings({"evaluations": 100})))
            source.bundle.store_in(self._folder / run)
            welcome = RunDescription(run, setup, source.bundle).welcome()
        pool = SlotPool(2, self._host, shares_pc=True, first_count=1)
        self.pools.append(self._stack.enter_context(contextlib.closing(pool)))
        pool.load(Load(welcome, str(self._folder / run), None))
        return pool

    def until(self, condition):
        def look():
            self.events += [event for pool in self.pools for event in pool.wait()]
            children = psutil.Process().children()
            slots = [each for each in children if process_tree.has_mark(each, self._host.mark)]
            self.peak = max(self.peak, process_tree.memory_of(slots).now)
            return condition()

        wait_until(look)


@pytest.fixture
def runs(tmp_path):
    with contextlib.ExitStack() as stack:
        host = stack.enter_context(contextlib.closing(SlotHost(tmp_path, 2, measures=True)))
        host.loan = Loan(memory=LENT, is_memory_chosen=True)
        yield Runs(host, tmp_path, stack)


@pytest.mark.fresh
@pytest.mark.parametrize("memory", ["200 MB", None])
def test_a_run_is_ready_without_loading_and_loads_in_the_place_of_an_idle_slot(runs, memory):
    first, second = runs.add(memory), runs.add(memory)
    runs.until(lambda: first.use.loaded and second.ready)
    assert not second.use.processes
    first.to_keep = second.to_keep = 1
    runs.until(lambda: second.use.awaited)
    assert first.use.loaded and not second.use.processes
    first.to_keep = 0
    runs.until(lambda: second.use.loaded)
    assert not first.use.processes and 120 * 2**20 < runs.peak <= LENT
    assert all(isinstance(event, Ready) for event in runs.events)


@pytest.mark.fresh
def test_a_load_that_never_ends_gives_up_its_memory_and_at_last_is_reported(runs, monkeypatch):
    monkeypatch.setattr("paretolab.client.slots.pool.HOPELESS_LOAD_SECONDS", 0.0)
    stuck, other = runs.add("200 MB", seconds=10**6), runs.add("200 MB")
    runs.until(lambda: stuck.use.memory > 120 * 2**20 and other.ready)
    other.to_keep = 1
    runs.until(lambda: other.use.loaded)
    [failure] = [event for event in runs.events if not isinstance(event, Ready)]
    assert "Loading it had not ended" in failure.reason and runs.peak <= LENT
