"""Load cases in the scheduler, in simulated time."""

import numpy as np
import pytest
from support.simulation import Crash, SimulatedLab

import paretolab as pl
from paretolab.client.slots.evaluator import Evaluator
from paretolab.common.protocol.orders import Evaluate
from paretolab.common.settings import read_settings
from paretolab.request import complete_settings
from paretolab.server.scheduling import events


def burner(a, b, load):
    if a < 0.25 and load == 1:
        raise ValueError("blow-out")
    if b > 0.8 and load > 1:
        raise Crash
    return {"f": a * a + b * load, "g": (a - 1) ** 2 + b / load, "c": a * load}


def problem(function=burner):
    return pl.Problem(
        function,
        variables={"a": pl.Real(0, 1), "b": pl.Real(0, 1)},
        cases={"idle": {"load": 1}, "half": {"load": 2}, "full": {"load": 3}},
        objectives=["f", "g"],
        combine={"g": "mean"},
        constraints=["c <= 2.7"],
    )


def lab_for(made, seed=0, chaos=0.0, **given):
    given = {"population": 8, "evaluations": 24, "surrogate": False} | given
    settings = complete_settings(made.spec, read_settings(given))
    return SimulatedLab(made, settings, seed, lambda rng: rng.uniform(0.5, 2), chaos)


def sound(a, b, load):
    return burner(max(a, 0.3), min(b, 0.7), load)


@pytest.mark.parametrize(
    "scheme",
    [{}, {"epoch": 2}, {"algorithm": "mnsde"}, {"surrogate": True, "evaluations": 16}],
    ids=str,
)
def test_the_front_is_the_same_whatever_befalls_the_lab(scheme):
    calm = lab_for(problem(), **scheme)
    calm.switch_on()
    expected = calm.run().front
    assert calm.store.counters.failures and len(expected)
    for seed in range(4):
        lab = lab_for(problem(), seed, chaos=0.1, **scheme)
        lab.switch_on(2), lab.switch_on(3)
        front = lab.run().front
        assert np.array_equal(front.X, expected.X) and np.array_equal(front.F, expected.F)
        assert lab.store.counters.failures == calm.store.counters.failures
        assert not lab.scheduler.blame.suspects


def evaluated(lab):
    orders = (action for _, action in lab.log if isinstance(action, events.Assign))
    return [n for each in orders if isinstance(each.order, Evaluate) for n in each.ticket.ids]


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_few_designs_fill_a_large_lab_and_a_lost_pc_costs_one_case(asynchronous):
    lab = lab_for(problem(sound), evaluations=8, asynchronous=asynchronous)
    pcs = [lab.switch_on() for _ in range(24)]
    lab.run(until=0.1)
    assert all(len(pc.running) == 1 for pc in pcs)
    [lost] = next(iter(pcs[4].running.values())).ids
    pcs[4].on = False
    lab.tell(events.Left(pcs[4].name, "was switched off"))
    lab.run(until=0.2)
    lab.tick_seconds = 100  # so that no straggler is copied
    lab.run()
    assert lab.store.counters.evaluations == 8 and evaluated(lab).count(lost) == 2
    assert all(len(row.provenance[0].client.split(" + ")) >= 2 for row in lab.store.in_memory)


def test_without_rounds_no_slot_idles_and_little_is_left_half_done():
    lab = lab_for(problem(sound), evaluations=None, max_time=20)
    for _ in range(6):
        lab.switch_on(2)
    lab.run()
    assert 3 * lab.store.counters.evaluations > 0.85 * 12 * 20 / 1.25


def test_the_cases_of_two_designs_under_one_id_are_never_mixed():
    made = problem(sound)
    ledger, evaluate = lab_for(made).ledger, Evaluator(made)
    earlier, bred = np.array([[0.5, 0.5]]), ledger.design(0).copy()[None]
    # A PC that was away brings a case of the design that a killed server had under this id.
    assert ledger.record(evaluate(np.array([2]), earlier), "late") == 1
    assert ledger.record(evaluate(np.array([0]), bred), "pc") == 0
    assert ledger.is_open(0) and (ledger.design(0) == earlier).all()
    ledger.record(evaluate(np.array([0, 1]), earlier[[0, 0]]), "pc")
    [record] = ledger.store.in_memory
    assert (made.evaluate(earlier)[0] == made.spec.population(record).F).all()
