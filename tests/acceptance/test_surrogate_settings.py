"""When a run uses the surrogate, and how that fits the other options."""

import numpy as np
import pytest
from support.lab import wait_until
from support.simulation import SimulatedLab

import paretolab as pl
from paretolab.common.protocol.orders import Evaluate
from paretolab.common.settings import read_settings
from paretolab.request import complete_settings

PROBLEM = pl.get_problem("schaffer")


def completed(is_program=False, **given):
    return complete_settings(PROBLEM.spec, read_settings(given), is_program)


def simulated(seconds, slots, until=None, **given):
    lab = SimulatedLab(PROBLEM, completed(**given), 1, lambda rng: seconds * rng.uniform(0.5, 1.5))
    lab.switch_on(slots)
    lab.run(until=until) if until else lab.run()
    return lab


def advice(lab):
    return [notice.text for notice in lab.scheduler.notices if notice.kind == "advice"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"evaluations": 200}, (True, 10, 30)),
        ({"evaluations": 2000}, (True, 100, 100)),
        ({"evaluations": 2001}, (True, 100, 100)),
        ({"evaluations": 10_000}, (False, 0, 100)),
        ({"is_program": True}, (True, 100, 100)),
        ({"evaluations": 200, "surrogate": False}, (False, 0, 100)),
        ({"evaluations": 200, "population": 50}, (True, 50, 50)),
        ({"evaluations": 200, "population": 50, "batch": 5}, (True, 5, 50)),
        ({"generations": 3}, (True, 100, 100)),
        ({"batch": 7}, (True, 7, 100)),
        ({"evaluations": 200, "epoch": 2}, (False, 0, 100)),
        ({"evaluations": 200, "algorithm": "mode"}, (False, 0, 100)),
    ],
)
def test_the_surrogate_the_batch_and_the_population_follow_from_the_budget(given, expected):
    settings = completed(**given)
    assert (settings.surrogate, settings.batch, settings.population) == expected


@pytest.mark.parametrize(
    "given",
    [
        {"surrogate": True, "algorithm": "mode"},
        {"batch": 5, "epoch": 2},
        {"batch": 5, "surrogate": False},
    ],
)
def test_a_surrogate_that_could_not_be_used_is_refused(given):
    with pytest.raises(pl.InputError, match="--batch"):
        completed(**given)


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize(
    ("seconds", "max_time", "is_guided"), [(60, 420, True), (1e-3, 0.1, False)]
)
@pytest.mark.usefixtures("unfitted")
def test_where_only_time_limits_a_run_its_pace_decides(seconds, max_time, is_guided, asynchronous):
    lab = simulated(seconds, 12, max_time=max_time, asynchronous=asynchronous)
    settings = lab.search.settings
    assert (settings.surrogate, bool(settings.batch)) == (is_guided, is_guided)
    assert asynchronous or settings.batch == 12 * is_guided  # a round fills the lab
    assert lab.search.evolution.is_started and lab.search.checkpoint().paced == settings


@pytest.mark.usefixtures("unfitted")
def test_a_small_batch_and_a_missing_surrogate_are_pointed_out_in_the_first_round():
    [small] = advice(simulated(60, 40, until=80, evaluations=200))
    assert "A round has 10 designs, for 40 slots" in small and "--batch 40" in small
    [missing] = advice(simulated(60, 4, until=400, evaluations=10_000))
    assert "--surrogate" in missing
    assert not advice(simulated(60, 4, until=200, evaluations=200))
    assert not advice(simulated(0.001, 40, evaluations=12))


def test_async_fills_more_slots_than_its_batch_and_repeats_nothing_that_is_out():
    lab = simulated(5, 32, until=25, evaluations=200, asynchronous=True)
    timings = lab.scheduler.timings
    assert timings.evaluation + 32 * 5 > timings.available and lab.search.issued > 140
    assert len(lab.pcs["pc0"].running) == 32
    orders = [getattr(action, "order", None) for _, action in lab.log]
    X = np.sort(np.concatenate([each.X[:, 0] for each in orders if isinstance(each, Evaluate)]))
    assert np.diff(X).min() > 0


@pytest.mark.parametrize("seed", range(4))
def test_faults_leave_a_guided_front_as_it_is(seed):
    fronts = []
    for chaos in (0.0, 0.2):
        lab = SimulatedLab(PROBLEM, completed(evaluations=20), seed, chaos=chaos)
        lab.switch_on(2)
        fronts.append(lab.run().front.X.tobytes())
    assert fronts[0] == fronts[1]


def test_a_run_is_extended_with_the_sizes_that_it_began_with(tmp_path):
    for budget, other in ((12, {}), (16, {}), (16, {"surrogate": True, "batch": 4})):
        assert pl.optimize(PROBLEM, evaluations=budget, out=tmp_path, **other).evaluations == budget
    for other in ({"batch": 5}, {"surrogate": False}, {"population": 9}):
        with pytest.raises(pl.InputError, match=f"differs in .*{next(iter(other))}"):
            pl.optimize(PROBLEM, evaluations=20, out=tmp_path, **other)


@pytest.mark.fresh
@pytest.mark.untraced
def test_the_front_is_the_same_with_other_clients_threads_and_a_killed_server(lab):
    given = ("cantilever", "--evaluations", 160, "--batch", 40)
    lab.run("run", *given, "--clients", 0, "--out", "a", env={"OMP_NUM_THREADS": "1"})
    lab.client(slots=2, once=False, env={"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"})
    server = lab.server(*given, "--delay", 0.02, "--out", "b")
    server.wait_for("The surrogate chooses the designs, 40 in a round")
    wait_until(lambda: pl.load(lab.folder / "b").evaluations > 90)
    server.kill()
    server.wait()
    lab.run("resume", "b")
    assert (lab.folder / "a/front.csv").read_bytes() == (lab.folder / "b/front.csv").read_bytes()


def test_a_small_first_population_that_all_fails_does_not_stop_the_run():
    def rarely(x):
        return x[0] if pl.current_evaluation().id >= 24 else np.nan

    result = pl.optimize(pl.Problem(rarely, bounds=([0], [1]), objectives=1), evaluations=32)
    assert (result.failures, len(result.F)) == (24, 1)
