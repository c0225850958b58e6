"""A large budget opens with the surrogate, as the largest small one does."""

import pytest
from support.simulation import SimulatedLab

import paretolab as pl
from paretolab.common.algorithms.surrogate import defaults
from paretolab.common.settings import read_settings
from paretolab.request import complete_settings

OPENING = 40
SIZES = {"population": 10, "clients": 0}
INTERRUPT_AT = []


def beam(x):
    if [pl.current_evaluation().id] == INTERRUPT_AT:
        raise KeyboardInterrupt(INTERRUPT_AT.pop())
    return x[0] + x[2] ** 2, (x[0] - 1) ** 2 + (x[1] - 0.3) ** 2


PROBLEM = pl.Problem(beam, bounds=([0] * 3, [1] * 3), objectives=2)


@pytest.fixture
def short_opening(monkeypatch):
    monkeypatch.setattr(defaults, "SMALL_BUDGET", OPENING)


def designs_of(result):
    return result.to_pandas("all").iloc[:, :3].to_numpy()


@pytest.mark.parametrize(
    ("problem", "given", "expected"),
    [
        (PROBLEM, {"evaluations": 2000}, (True, 0)),
        (PROBLEM, {"evaluations": 2001}, (True, 2000)),
        (PROBLEM, {}, (True, 2000)),
        (PROBLEM, {"generations": 500}, (True, 2000)),
        (PROBLEM, {"surrogate": True}, (True, 0)),
        (PROBLEM, {"surrogate": False}, (False, 0)),
        (PROBLEM, {"population": 2000}, (False, 0)),
        (pl.get_problem("zdt1"), {"evaluations": 9999}, (True, 2000)),
        (pl.get_problem("zdt1"), {"evaluations": 10_000}, (False, 0)),
    ],
)
def test_which_runs_have_an_opening(problem, given, expected):
    settings = complete_settings(problem.spec, read_settings(given))
    assert (settings.surrogate, settings.opening) == expected


@pytest.mark.parametrize(
    ("seconds", "budget", "expected"),
    [
        (0.5, 2000, (True, 0)),
        (0.5, 2001, (True, 2000)),
        (2, 9000, (True, 0)),
        (0.01, 90, (False, 0)),
    ],
)
def test_more_time_does_not_lose_the_surrogate(seconds, budget, expected):
    provisional = complete_settings(PROBLEM.spec, read_settings({"max_time": 60}))
    settings = defaults.at_pace(provisional, defaults.Pace(seconds, 4), budget)
    assert (settings.surrogate, settings.opening) == expected


@pytest.mark.usefixtures("short_opening")
def test_a_larger_budget_begins_with_the_smaller_ones_designs_and_later_breeds_from_them():
    small = pl.optimize(PROBLEM, evaluations=OPENING, **SIZES)
    for budget in (41, 200, 60):
        large = pl.optimize(PROBLEM, evaluations=budget, **SIZES)
        assert (designs_of(large)[:OPENING] == designs_of(small)).all()
    guided = {design.tobytes() for design in designs_of(small)[10:]}
    assert guided & {design.tobytes() for design in large.population.X}


@pytest.mark.usefixtures("short_opening")
@pytest.mark.parametrize("interrupted_at", [25, 45, 85])
def test_it_repeats_wherever_it_is_interrupted(tmp_path, interrupted_at):
    whole = pl.optimize(PROBLEM, evaluations=100, **SIZES)
    INTERRUPT_AT.append(interrupted_at)
    with pytest.raises(KeyboardInterrupt):
        pl.optimize(PROBLEM, evaluations=100, out=tmp_path, **SIZES)
    resumed = pl.optimize(PROBLEM, evaluations=100, out=tmp_path, **SIZES)
    assert (designs_of(resumed) == designs_of(whole)).all()
    with pytest.raises(pl.InputError, match="there for the first 40 evaluations, here True"):
        pl.optimize(PROBLEM, evaluations=120, surrogate=True, out=tmp_path, **SIZES)


@pytest.mark.usefixtures("short_opening")
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_lab_goes_on_without_the_surrogate_through_faults(asynchronous):
    given = {"evaluations": 120, "population": 10, "asynchronous": asynchronous}
    fronts = []
    for chaos in (0.0, 0.2):
        lab = SimulatedLab(
            PROBLEM, complete_settings(PROBLEM.spec, read_settings(given)), 1, chaos=chaos
        )
        lab.switch_on(3)
        fronts.append(lab.run().front.X.tobytes())
        saved = lab.search.checkpoint()
        assert lab.search.spent == 120 and not lab.search.settings.surrogate
        assert not saved.history and not saved.set_aside
    assert asynchronous or fronts[0] == fronts[1]


@pytest.mark.usefixtures("short_opening")
def test_an_optimizer_has_an_opening_too():
    optimizer = pl.Optimizer(variables={"x": pl.Real(0, 1)}, objectives=["f"], evaluations=90)
    while designs := optimizer.ask(15):
        optimizer.tell([each | {"f": (each["x"] - 0.3) ** 2} for each in designs])
    assert optimizer.result().evaluations == 90 and optimizer.result().F[0, 0] < 1e-6
