"""The rules that end a run."""

import signal
import time

import pytest
from support.lab import wait_until

import paretolab as pl
from paretolab.common import indicators


@pytest.mark.parametrize("budget", [1, 99, 100, 101, 777])
@pytest.mark.parametrize("scheme", [{}, {"epoch": 3}, {"asynchronous": True}])
@pytest.mark.parametrize("surrogate", [None, False])
@pytest.mark.usefixtures("unfitted")
def test_the_budget_is_met_exactly(budget, scheme, surrogate):
    calls = []

    def counted(x):
        calls.append(x)
        return x[0], 1 - x[0] + x[1]

    problem = pl.Problem(counted, bounds=([0, 0], [1, 1]), objectives=2)
    result = pl.optimize(problem, evaluations=budget, noisy=True, surrogate=surrogate, **scheme)
    assert result.evaluations == budget
    assert len(calls) == budget


@pytest.mark.usefixtures("unfitted")
def test_generations_follow_the_first_population():
    assert pl.optimize("zdt1", population=20, generations=7).evaluations == 160
    assert pl.optimize("zdt1", population=20, generations=7, evaluations=50).evaluations == 50


def test_a_time_limit_alone_lifts_the_budget():
    assert pl.optimize("zdt1", algorithm="mode", max_time=1).ending == "the time is up"


def test_an_indicator_target_is_met_by_the_front_that_the_user_gets():
    result = pl.optimize("zdt1", target="igd+=0.05", evaluations=50_000)
    assert result.ending == "the target is reached"
    assert 0.01 < indicators.igd_plus(result.F, pl.get_problem("zdt1").true_front()) <= 0.05


def test_a_hypervolume_target():
    result = pl.optimize("zdt1", target="hypervolume=0.7@1.1,1.1", evaluations=50_000)
    assert result.evaluations < 50_000
    assert indicators.hypervolume(result.F, [1.1, 1.1]) >= 0.7


def test_a_fitness_target_with_weights():
    options = {"weights": [0.5, 0.5]}
    result = pl.optimize("dnesa-p3", algorithm="dnesa", options=options, target="fitness=1.0001")
    assert result.evaluations < 10_000
    assert result.F.mean(axis=1).min() <= 1.0001


def test_a_fitness_target_on_a_maximised_objective():
    peak = pl.Problem(lambda x: 5 - x @ x, bounds=([-3] * 3, [4] * 3), objectives={"height": "max"})
    result = pl.optimize(peak, target="fitness=4.99")
    assert 100 < result.evaluations < 10_000
    assert result.F[0, 0] >= 4.99


def test_a_stalled_front_ends_the_run_after_that_many_generations():
    flat = pl.Problem(lambda x: (1.0, 1.0), bounds=([0], [1]), objectives=2)
    assert pl.optimize(flat, population=20, stall=5).evaluations == 20 + 5 * 20
    assert pl.optimize("zdt1", stall=5, evaluations=3000).ending == "the budget is spent"


@pytest.mark.parametrize("clients", [0, 1])
def test_a_suspended_server_spends_none_of_its_time(lab, clients):
    budget = ("--max-time", 5, "--evaluations", 60, "--delay", 0.02)
    # The surrogate's own time alone could use up the five seconds.
    run = lab.start("run", "zdt1", "--clients", clients, *budget, "--no-surrogate", "--out", "a")
    run.wait_for("population")
    wait_until(lambda: pl.load(lab.folder / "a").evaluations)
    run.send_signal(signal.SIGSTOP)
    time.sleep(6)
    run.send_signal(signal.SIGCONT)
    assert "the budget is spent" in run.finish()
