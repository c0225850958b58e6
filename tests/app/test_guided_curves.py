"""Runs whose surrogate models arrays, curves and the inside of an expression."""

import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares
from support.designs import evaluated

import paretolab as pl
from paretolab.analysis.no_effect import find_no_effect

TIMES = np.linspace(0, 6, 40)
VARIABLES = {name: pl.Real(0.2, 3) for name in ("fast", "slow", "first", "second")}
ERROR = "rms(level - gauge)"
NOISE = 0.01 * np.random.default_rng(1).standard_normal(len(TIMES))
INTERRUPT_AT = []


def levels(fast, slow, first, second):
    return first * np.exp(-2 * fast * TIMES) + second * np.exp(-slow * TIMES / 4)


READINGS = levels(1.4, 1.1, 2.2, 0.9) + NOISE
DECLARED = {"variables": VARIABLES, "measured": {"gauge": pl.Curve(TIMES, READINGS)}}
LEAST = np.sqrt(np.mean(least_squares(lambda x: levels(*x) - READINGS, [1, 1, 1, 1]).fun ** 2))


def decay(**design):
    if [pl.current_evaluation().id] == INTERRUPT_AT:
        raise KeyboardInterrupt(INTERRUPT_AT.pop())
    return {"level": pl.Curve(TIMES, levels(**design))}


PROBLEM = pl.Problem(decay, objectives=[ERROR], **DECLARED)


@pytest.fixture(scope="module")
def fitted():
    return pl.optimize(PROBLEM, evaluations=48)


def test_a_calibration_comes_far_nearer_than_with_its_error_alone(fitted):
    def folded(**design):
        return {"error": np.sqrt(np.mean((levels(**design) - READINGS) ** 2))}

    other = pl.optimize(
        pl.Problem(folded, variables=VARIABLES, objectives=["error"]), evaluations=48
    )
    assert fitted.F[0, 0] - LEAST < 0.02 * (other.F[0, 0] - LEAST)


def test_a_folder_and_an_interruption_change_no_design(fitted, tmp_path):
    INTERRUPT_AT.append(26)
    with pytest.raises(KeyboardInterrupt):
        pl.optimize(PROBLEM, evaluations=48, out=tmp_path, clients=0)
    resumed = pl.optimize(PROBLEM, evaluations=48, out=tmp_path, clients=0)
    assert resumed.X.tobytes() == fitted.X.tobytes()


def test_reused_curves_guide_a_run_with_another_objective(tmp_path):
    other = pl.Problem(decay, objectives=["max(abs(level - gauge))"], **DECLARED)
    pl.optimize(other, evaluations=40, out=tmp_path / "first", clients=0)
    given = {"reuse": tmp_path / "first", "evaluations": 8, "clients": 0}
    whole = pl.optimize(PROBLEM, **given)
    assert whole.F[0, 0] < 1.02 * LEAST
    # The first round is bred while the reused results still wait for their recheck.
    INTERRUPT_AT.append(2)
    with pytest.raises(KeyboardInterrupt):
        pl.optimize(PROBLEM, out=tmp_path / "second", **given)
    assert pl.optimize(PROBLEM, out=tmp_path / "second", **given).X.tobytes() == whole.X.tobytes()


def test_an_optimizer_models_the_curves_that_it_is_told_also_as_a_copy():
    optimizer = pl.Optimizer(objectives=[ERROR], evaluations=60, **DECLARED)
    for _ in range(14):
        designs = optimizer.ask(4)
        optimizer.tell([each | {"level": pl.Curve(TIMES, levels(**each))} for each in designs])
    assert optimizer.result().F[0, 0] < 1.02 * LEAST
    assert pickle.loads(pickle.dumps(optimizer)).ask(4) == optimizer.ask(4)


def test_a_target_for_a_number_is_met_through_the_kink():
    def amplifier(fast, slow, first, second):
        return {"gain": fast * first + slow / second, "lag": fast - second}

    problem = pl.Problem(amplifier, variables=VARIABLES, objectives=["abs(gain - 5) + abs(lag)"])
    assert pl.optimize(problem, evaluations=40).F[0, 0] < 1e-3
    optimizer = pl.Optimizer(
        variables=VARIABLES, objectives=["abs(gain - 5) + abs(lag)"], evaluations=40
    )
    while designs := optimizer.ask(4):
        optimizer.tell([each | amplifier(**each) for each in designs])
    assert optimizer.result().F[0, 0] < 1e-3


def test_an_error_that_is_flat_around_the_fit_casts_no_doubt_on_a_variable():
    rng = np.random.default_rng(0)
    X = np.clip(rng.normal([1.4, 1.1, 2.2, 0.9], [1, 0.01, 0.5, 0.5], (60, 4)), 0.2, 3)
    designs = evaluated(PROBLEM, X)
    assert not find_no_effect(PROBLEM.spec, designs).warnings()


def test_choices_failures_and_an_infinite_element_do_not_stop_the_model():
    def members(width, depth, steel):
        if width > 2.7:
            raise ValueError("too wide to mesh")
        stress = np.linspace(-6, 5, 30) / (width * depth**2) / {"mild": 1, "high": 2}[steel]
        stress[0] = -np.inf if depth < 0.5 else stress[0]
        return {"cost": width * depth * {"mild": 1, "high": 1.2}[steel], "stress": stress}

    variables = {
        "width": pl.Real(0.5, 3),
        "depth": pl.Real(0.2, 3),
        "steel": pl.Choice(["mild", "high"]),
    }
    problem = pl.Problem(
        members, variables=variables, objectives=["cost"], constraints=["abs(stress) <= 1"]
    )
    result = pl.optimize(problem, evaluations=60)
    assert result.F[0, 0] == pytest.approx(1.2 * 0.5 * 6**0.5, rel=0.01)
