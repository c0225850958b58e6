"""How runs share a lab's slots, over seeded histories in simulated time."""

import random

import numpy as np
import pytest
from support.shared_lab import GIGABYTE, SharedLab

import paretolab as pl

ENDLESS = {"evaluations": 10**6, "asynchronous": True, "surrogate": False, "population": 20}


def bowl(x):
    return [x[0], 1 - x[0] + x[1] ** 2]


def cracked(x):
    if 0.4 < x[0] < 0.55:
        raise ArithmeticError("the mesh is torn")
    return bowl(x)


def problem(function=bowl, **needs):
    return pl.Problem(function, bounds=([0, -1], [1, 1]), objectives=2, **needs)


def lab_of(*slots, seed=0, **more):
    lab = SharedLab(seed)
    for count in slots:
        lab.switch_on(count, **more)
    return lab


def shares(lab, runs, start, end):
    had = np.array([lab.slot_seconds(start, end, lambda each, r=run: each is r) for run in runs])
    return had / had.sum()


class IdlenessWatch:
    """Notes how long any slot lies free while a run that could use it has work waiting."""

    def __init__(self, lab):
        self._lab, self._since, self.longest = lab, {}, 0.0
        lab.at_each_tick = self.look

    def look(self):
        lab = self._lab
        lent = [pc for pc in lab.pcs.values() if pc.is_on and not pc.is_suspended]
        # A PC's slots are noted apart from the order that they last had.
        idle = [
            (pc, run, frozenset(pc.orders))
            for pc in lent
            for run in lab.going
            if pc.taken < pc.slots and self._could_use(run, pc)
        ]
        self._since = {each: self._since.get(each, lab.now) for each in idle}
        self.longest = max([self.longest, *(lab.now - since for since in self._since.values())])

    def _could_use(self, run, pc):
        scheduler = run.scheduler
        is_worker = scheduler.registry.clients.get(pc.id) in scheduler.registry.workers
        open_rows = (id for part in scheduler.ledger.unevaluated for id in part)
        waiting = [id for id in open_rows if id not in scheduler.registry.rows_out]
        return is_worker and any(map(scheduler.ledger.is_open, waiting))


def play_history(seed):
    """Runs and PCs come at any time, and PCs are switched off and taken back by their owners."""
    rng, lab = random.Random(seed), lab_of(1, seed=seed)
    for _ in range(rng.randint(0, 4)):
        pc = lab.switch_on(rng.randint(1, 4), rng.uniform(1, 3))
        if rng.random() < 0.4:
            lab.later(rng.uniform(0, 300), lab.switch_off, pc)
        elif rng.random() < 0.7:
            lab.later(moment := rng.uniform(0, 200), lab.suspend, pc, True)
            lab.later(moment + rng.uniform(1, 100), lab.suspend, pc, False)
    lab.later(rng.uniform(0, 200), lab.switch_on, rng.randint(1, 8))
    submitted = []
    for moment in sorted(rng.uniform(0, 100) for _ in range(rng.randint(2, 6))):
        given = {"evaluations": 40, "population": rng.choice([5, 10, 20]), "surrogate": False}
        given["seed"] = len(submitted)
        submitted.append((problem(rng.choice([bowl, cracked])), given))
        user, seconds = rng.choice(["ann", "bo", "cy"]), rng.choice([0.5, 2, 10])
        lab.later(moment, lab.submit, user, submitted[-1][0], seconds, given)
    watch = IdlenessWatch(lab)
    lab.run(until=20_000)
    return lab, watch, submitted


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.untraced) for n in (10, 20, 30))]
)
def test_in_every_history_each_run_gets_its_own_front_and_no_slot_idles(first):
    for seed in range(first, first + 10):
        lab, watch, submitted = play_history(seed)
        assert watch.longest <= 3, seed
        for run, (its_problem, given) in zip(lab.runs.values(), submitted, strict=True):
            assert run.ended and not run.cancelled, seed
            alone = pl.optimize(its_problem, **given)
            front = run.scheduler.source.final_designs().front
            assert sorted(front.ids) == sorted(alone.ids), seed
            assert {*map(bytes, front.F)} == {*map(bytes, alone.F)}, seed
            assert run.scheduler.store.counters.failures == alone.failures, seed


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.untraced
def test_no_run_starves_where_there_are_more_runs_than_slots(seed):
    rng, lab = random.Random(seed), lab_of(1, 1, seed=seed)
    users = ["ann", "ann", "ann", "bo", "cy"]
    runs = [lab.submit(user, problem(), rng.choice([1, 5, 20]), ENDLESS) for user in users]
    lab.run(until=2000)
    for run in runs:
        assert np.diff([0, *run.starts, 2000]).max() < 400
    assert shares(lab, runs, 0, 2000) == pytest.approx([1 / 9] * 3 + [1 / 3] * 2, abs=0.04)


@pytest.mark.untraced
def test_slots_are_shared_by_user_and_then_by_run_whatever_an_evaluation_takes():
    lab = lab_of(4, 4, 4)
    kinds = [("ann", 2), ("ann", 40), ("ann", 10), ("bo", 20)]
    runs = [lab.submit(user, problem(), seconds, ENDLESS) for user, seconds in kinds]
    lab.run(until=700)
    assert shares(lab, runs, 200, 700) == pytest.approx([1 / 6, 1 / 6, 1 / 6, 1 / 2], abs=0.03)
    assert lab.slot_seconds(200, 700) > 0.97 * 12 * 500


def test_a_newcomer_gets_its_half_as_evaluations_end_and_none_is_cut_off():
    lab = lab_of(4, 4)
    first = lab.submit("ann", problem(), 60, ENDLESS)
    lab.run(until=1000)
    assert lab.slot_seconds(100, 1000) > 0.99 * 8 * 900
    second = lab.submit("bo", problem(), 60, ENDLESS)
    lab.run(until=1600)
    assert shares(lab, [first, second], 1100, 1600) == pytest.approx([0.5, 0.5], abs=0.02)
    finished = first.scheduler.store.counters.evaluations + first.scheduler.checker.findings.checks
    assert finished >= len([e for e in lab.evaluations if e[0] is first]) - 4


def test_slots_that_one_run_cannot_use_go_to_the_others():
    lab = lab_of(8, 8)
    narrow = lab.submit("ann", problem(seats=2), 10, ENDLESS)
    wide = lab.submit("bo", problem(), 10, ENDLESS)
    lab.run(until=300)
    assert shares(lab, [narrow, wide], 50, 300) == pytest.approx([2 / 16, 14 / 16], abs=0.02)


@pytest.mark.parametrize("needs", [{"cores": 4}, {"memory": "7 GB"}])
def test_a_run_that_needs_most_of_a_pc_gets_its_turn(needs):
    lab = lab_of(4, 4, 4, 4, memory=8 * GIGABYTE)
    small = lab.submit("ann", problem(memory="2 GB"), 10, ENDLESS)
    lab.run(until=50)
    large = lab.submit("bo", problem(**needs), 10, ENDLESS)
    lab.run(until=500)
    assert min(shares(lab, [small, large], 100, 500)) > 0.3


def test_a_run_that_is_stuck_holds_no_slot_once_its_evaluations_have_ended():
    lab = lab_of(4, 4)
    stuck, other = (lab.submit(user, problem(), 5, ENDLESS) for user in ("ann", "bo"))
    lab.run(until=50)
    stuck.is_stuck = True
    lab.run(until=200)
    assert lab.slot_seconds(80, 200, lambda run: run is other) > 0.98 * 8 * 120


def test_breeding_that_never_ends_does_not_keep_the_only_slot():
    lab = lab_of(1)
    given = {"evaluations": 100, "population": 4, "surrogate": False}
    lab.submit("ann", problem(), 1, given, breeding_seconds=10**9)
    lab.run(until=100)
    other = lab.submit("bo", problem(), 1, given)
    lab.run(until=1000)
    assert other.ended


def test_slow_breeding_is_given_longer_turns_until_it_ends():
    lab = lab_of(2)
    given = {"evaluations": 12, "population": 4, "surrogate": False}
    slow = lab.submit("ann", problem(), 1, given, breeding_seconds=100)
    lab.submit("bo", problem(), 5, ENDLESS)
    lab.run(until=1000)
    assert slow.ended


def test_a_limit_of_time_counts_only_while_the_run_has_a_slot_and_ends_it():
    lab = lab_of(1)
    given = {"max_time": 100, "surrogate": False}
    runs = [lab.submit(user, problem(), 10, given) for user in ("ann", "bo", "cy")]
    lab.run(until=1000)
    assert all(run.ended for run in runs)
    assert min(lab.slot_seconds(0, 1000, lambda each, r=run: each is r) for run in runs) > 70


def test_a_pc_that_cannot_load_one_run_works_for_the_other():
    lab = lab_of(4, 4)
    picky, other = (lab.submit(user, problem(), 5, ENDLESS) for user in ("ann", "bo"))
    lab.run(until=10)
    lab.refuse_to_load(lab.pcs["pc0"], picky)
    lab.run(until=200)
    assert lab.slot_seconds(50, 200) > 0.97 * 8 * 150
    assert shares(lab, [picky, other], 50, 200) == pytest.approx([0.5, 0.5], abs=0.03)
