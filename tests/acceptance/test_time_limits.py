"""A run that only time limits, in a simulated lab."""

import numpy as np
import pytest
from support.simulation import SimulatedLab

import paretolab as pl
from paretolab.common.protocol.orders import Breed, Evaluate
from paretolab.common.settings import read_settings
from paretolab.request import complete_settings
from paretolab.server.scheduling import events
from paretolab.server.scheduling.cross_check.running_checks import GRACE_SECONDS
from paretolab.server.search.search import open_search

PROBLEM = pl.Problem(lambda x: [x[0], x[1] - x[0]], bounds=([0] * 4, [1] * 4), objectives=2)


# These tests count orders by the hundred, and do not look at the designs in them.
pytestmark = pytest.mark.usefixtures("unfitted")


def lab_for(seconds=10, spread=0.5, problem=PROBLEM, seed=1, chaos=0.0, **given):
    settings = complete_settings(problem.spec, read_settings(given))
    duration = lambda rng: seconds * rng.uniform(1 - spread, 1 + spread)  # noqa: E731
    return SimulatedLab(problem, settings, seed, duration, chaos)


def orders(lab, kind):
    logged = ((now, action, getattr(action, "order", None)) for now, action in lab.log)
    return [(now, action.client, order) for now, action, order in logged if isinstance(order, kind)]


def busy(lab):
    return sum(len(pc.running) for pc in lab.pcs.values() if pc.on)


@pytest.mark.parametrize(
    ("seconds", "given", "has_rounds"),
    [
        (10, {"max_time": 100}, False),
        (0.05, {"max_time": 3}, False),
        (10, {"max_time": 100, "surrogate": False}, False),
        (10, {"max_time": 100, "population": 12}, False),
        (10, {"max_time": 100, "asynchronous": False}, True),
        (10, {"max_time": 100, "evaluations": 1000}, True),
        (10, {"max_time": 100, "algorithm": "mode"}, True),
        (10, {"max_time": 100, "epoch": 2}, True),
        (0.001, {"max_time": 0.2}, True),
    ],
)
def test_rounds_are_dropped_where_only_time_limits_slow_evaluations(seconds, given, has_rounds):
    lab = lab_for(seconds, **given)
    lab.switch_on(6)
    lab.run()
    assert lab.search.has_rounds == has_rounds and lab.search.stop_reason == "the time is up"
    assert lab.store.counters.evaluations > 30
    assert (
        open_search(lab.search.evolution.inputs, lab.search.checkpoint()).has_rounds == has_rounds
    )


@pytest.mark.parametrize("seed", range(6))
def test_turning_to_rounds_loses_and_repeats_no_id(seed):
    lab = lab_for(0.001, seed=seed, max_time=0.1)
    for slots in (1, 3, 9):
        lab.switch_on(slots, slowness=slots)
    lab.run()
    spent = lab.search.evolution.spent
    assert lab.search.has_rounds and spent >= 100
    assert all(lab.store.recorded[id] == 1 for id in range(spent))


@pytest.mark.parametrize("problem", [PROBLEM, pl.get_problem("zdt1")], ids=["plain", "vectorised"])
def test_every_slot_is_filled_as_pcs_come_and_go(problem):
    lab = lab_for(3600, problem=problem, max_time="10h")
    lab.tick_seconds = 5
    first = lab.switch_on(2)
    lab.run(until=60)
    lab.switch_on(150)  # before any result, and more than the first designs
    assert busy(lab) == lab.search.issued + lab.checks == 152
    lab.run(until=4000)
    first.on = False
    lab.switch_on(40)
    lab.run(until=4060)
    assert busy(lab) == 190 and not lab.search.has_rounds


def test_a_design_is_chosen_when_its_slot_is_free_and_no_sooner():
    lab = lab_for(100, max_time=1000)
    lab.switch_on(12)
    lab.run()
    started = {int(order.ids[0]): now for now, _, order in orders(lab, Evaluate)}
    waits = [started[task.first_id] - now for now, _, o in orders(lab, Breed) for task in o.tasks]
    assert len(waits) > 70 and max(waits) < 1


def test_a_fit_serves_more_designs_the_more_of_an_evaluations_time_it_takes():
    sizes = {}
    for fit_seconds in (0.01, 1.0):
        lab = lab_for(10, max_time=600)
        lab.breeding_seconds = fit_seconds
        lab.switch_on(4)
        lab.run()
        fits = orders(lab, Breed)
        sizes[fit_seconds] = np.median([order.tasks[0].size for _, _, order in fits])
        assert len(fits) * fit_seconds < 0.05 * 4 * 600
    assert sizes[0.01] == 1 < sizes[1.0]


def test_a_fit_on_a_pc_that_has_gone_does_not_hold_up_the_others():
    lab = lab_for(10, max_time=200)
    lab.breeding_seconds = 0.2
    for _ in range(10):
        lab.switch_on(4)
    for until in np.arange(50, 60, 0.1):
        lab.run(until=until)
        if fits := [each for each in lab.scheduler.registry.leases() if each.stages]:
            break
    lab.pcs[fits[0].client.id].on = False
    gone_at = lab.now
    lab.run(until=gone_at + 7)  # before it is given up
    assert busy(lab) > 20  # of 36. Had they waited for that fit, two thirds would be idle


@pytest.mark.parametrize("given", [{}, {"asynchronous": False}, {"evaluations": 500}])
def test_nothing_starts_that_cannot_be_expected_to_finish(given):
    lab = lab_for(10, spread=0, max_time=105, **given)
    lab.switch_on(2)
    lab.switch_on(2, slowness=4)
    lab.run()
    for now, client, _ in orders(lab, Evaluate):
        assert now + 10 * lab.pcs[client].slowness <= 105
    assert 95 < lab.now <= 105 and lab.search.stop_reason == "the time is up"


def test_a_deadline_ends_a_run_that_waits_for_clients():
    lab = lab_for(until="07:00")
    lab.run(until=5)
    assert not lab.scheduler.is_over
    lab.search.stopping.note_deadline(0)
    lab.tell(events.Tick())
    assert lab.scheduler.is_over and not len(lab.run().front)


def test_a_large_lab_stays_busy_although_a_tenth_of_the_designs_fail():
    def function(x):
        if x[1] * 1000 % 1 < 0.1:
            raise ValueError("diverged")
        return [x[0], 1 - x[0] + x[1]]

    problem = pl.Problem(function, bounds=([0, 0.00015], [1, 1.00015]), objectives=2)
    lab = lab_for(10, problem=problem, max_time=100)
    lab.breeding_seconds = 0.5
    for _ in range(25):
        lab.switch_on(8)
    shares = []
    for until in range(15, 60, 3):
        lab.run(until=until)
        shares.append(sum(bool(each.rows) for each in lab.scheduler.registry.leases()) / 200)
    assert np.mean(shares) > 0.95 and lab.store.counters.failures > 50


@pytest.mark.parametrize(("size", "slots"), [(5, 40), (13, 3), (13, 60)])
def test_a_small_space_is_finished_without_rounds(size, slots):
    variables = {"a": pl.Integer(1, size), "b": pl.Integer(1, size)}
    problem = pl.Problem(lambda a, b: [a + b, b - a], variables=variables, objectives=2)
    lab = lab_for(10, problem=problem, max_time="1h")
    lab.switch_on(slots)
    lab.run()
    assert lab.search.stop_reason == "every possible design has been evaluated"
    assert lab.calls == size**2 and lab.now < 30 + 1.3 * 10 * size**2 / slots


def test_a_space_that_the_time_cannot_finish_is_searched_and_not_listed():
    variables = {name: pl.Integer(1, 30) for name in "abc"}
    problem = pl.Problem(lambda a, b, c: [a + c, b - a], variables=variables, objectives=2)
    lab = lab_for(10, problem=problem, max_time=1000, surrogate=False)
    lab.switch_on(8)
    lab.run()
    assert not lab.search.has_rounds and not lab.search.evolution.enumeration.is_listing


@pytest.mark.parametrize("seed", range(4))
def test_mishaps_do_not_stop_it_short_of_its_time(seed):
    lab = lab_for(2, seed=seed, chaos=0.1, max_time=60)
    lab.switch_on(4)
    lab.run()
    assert 54 < lab.search.stopping.elapsed < 62 + GRACE_SECONDS
    assert max(lab.store.recorded.values()) == 1


@pytest.mark.parametrize("slots", [1, 8, 200])
@pytest.mark.parametrize("given", [{}, {"surrogate": True}, {"surrogate": False}])
def test_a_simulator_that_never_works_does_not_use_up_the_night(slots, given):
    problem = pl.Problem(lambda x: 1 // 0, bounds=([0], [1]), objectives=1)
    lab = lab_for(1, problem=problem, max_time="10h", **given)
    lab.switch_on(slots)
    with pytest.raises(pl.RunError, match="all failed"):
        for until in range(5, 200, 5):
            lab.run(until=until)
            lab.scheduler.abort_policy.if_all_fail()


def test_quick_failures_leave_no_slot_idle_before_the_first_result():
    problem = pl.Problem(lambda x: 1 // int(x[0] < 0.5), bounds=([0], [1]), objectives=1)
    lab = lab_for(3600, problem=problem, max_time="10h")
    lab.failure_seconds = 0.1
    lab.switch_on(300)
    lab.run(until=30)
    assert busy(lab) == 300
