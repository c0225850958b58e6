"""Stored designs are evaluated again beside the other work, and compared fairly."""

import numpy as np
import pytest
from support.simulation import SimulatedLab

import paretolab as pl
from paretolab.client.slots.evaluator import Evaluator
from paretolab.common.record import Evaluations, Origin, Provenance
from paretolab.common.settings import Settings, Termination
from paretolab.request import complete_settings
from paretolab.server.scheduling.agreement import find_difference
from paretolab.server.scheduling.recheck import NOISY_DESIGNS, REPEATS, Recheck, choose_sample

SPEC = pl.Problem(dict, variables={"x": pl.Real(0, 1)}, objectives=["a"]).spec


def rows(values):
    count = len(values)
    nothing = np.zeros(count, np.int64)
    return Evaluations.of(np.arange(count), np.zeros((count, 1)), nothing, ["a"], np.c_[values])


@pytest.mark.parametrize(
    ("stored", "again", "differs"),
    [
        ([1.0, 2.0], [1 + 1e-12, 2.0], False),
        ([1.23456, 2.0], [1.23457, 2.0], False),  # the last digit that a solver prints
        ([1.0, 2.0], [1.0001, 2.0], True),
        ([1e6, 1e6 + 1], [1e6 + 0.1, 1e6 + 1], True),
        ([0.0, 1.0, 2.0], [1e-16, 1.0, 2.0], False),
        ([1e-9, 2e-9], [1.1e-9, 2e-9], True),
        ([1.0, 2.0, 1e30], [1.01, 2.0, 1e30], True),
    ],
)
def test_values_agree_but_for_rounding(stored, again, differs):
    found = find_difference(SPEC, rows(stored), [rows([each]) for each in again])
    assert bool(found) == differs


NOISES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "growing with the design": lambda rng, size: (
        rng.normal(size=size) * 3.0 ** np.c_[: size[0]] / 27
    ),
    "log-normal": lambda rng, size: rng.lognormal(size=size) / 2,
    "counts": lambda rng, size: rng.poisson(1, size=size).astype(float),
    "rare events": lambda rng, size: (rng.random(size) < 0.1).astype(float),
}


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_noise_is_seldom_taken_for_a_change_and_ten_deviations_seldom_missed(noise):
    rng = np.random.default_rng(1)

    def alarms(shift, trials):
        draws = (noise(rng, (NOISY_DESIGNS, 1 + REPEATS)) for _ in range(trials))
        found = (
            find_difference(SPEC, rows(each[:, 0]), [*map(rows, each[:, 1:] + shift)])
            for each in draws
        )
        return sum(map(bool, found)) / trials

    has_no_spread = noise is NOISES["rare events"]  # in a dozen draws, often enough
    assert alarms(0, 300) <= (0.12 if has_no_spread else 0.01)
    assert alarms(10, 50) >= 0.9


def routine_check(rng, shift):
    """Whether it finds a difference in a function with normal noise, and its evaluations."""

    def measured(ids, X, shift):
        values = X + shift + rng.normal(size=X.shape)
        return Evaluations.of(ids, X, np.zeros(len(X), np.int64), ["a"], values)

    stored = measured(np.arange(20), rng.random((20, 1)), 0)
    stored = stored.coming_from(Provenance(Origin.SEARCHED))
    recheck = Recheck(SPEC, [choose_sample(SPEC, stored, True, is_routine=True)], True, 0)
    while jobs := recheck.issue():
        for job in jobs:
            recheck.absorb(job, measured(np.array([job.first_id]), job.X, shift))
    return bool(recheck.difference_in(0)), recheck.evaluations_of(0)


def test_a_first_look_at_noise_mostly_suffices_and_seldom_misses_ten_deviations():
    rng = np.random.default_rng(1)
    alarms, evaluations = np.mean([routine_check(rng, 0) for _ in range(200)], axis=0)
    assert alarms <= 0.01 and REPEATS < evaluations < REPEATS + 1.5
    assert np.mean([routine_check(rng, 10)[0] for _ in range(100)]) >= 0.9


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("asynchronous", [False, True])
def test_the_work_goes_on_beside_it_and_nothing_is_recorded_before_its_end(seed, asynchronous):
    problem = pl.get_problem("zdt1", variables=3)
    given = Settings(
        population=12, surrogate=False, asynchronous=asynchronous, stop=Termination(48)
    )
    settings = complete_settings(problem.spec, given)
    stored = Evaluator(problem)(np.arange(30), np.random.default_rng(seed).random((30, 3)))
    stored = stored.coming_from(Provenance(Origin.REUSED))
    recheck = Recheck(problem.spec, [choose_sample(problem.spec, stored, False)], False, 0)
    lab = SimulatedLab(problem, settings, seed, chaos=0.2 * (seed > 0), recheck=recheck)
    lab.switch_on(slots=10)
    lab.run()
    assert recheck.is_decided and recheck.difference_in(0) is None
    assert lab.store.counters.evaluations == 0
    if not seed:
        assert lab.now < 1.1 and lab.calls >= 10
    lab.scheduler.end_recheck()
    front = lab.run().front
    assert lab.store.counters.evaluations == 48
    if not asynchronous:
        plain = SimulatedLab(problem, settings)
        plain.switch_on()
        assert np.array_equal(front.X, plain.run().front.X)
