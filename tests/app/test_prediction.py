"""Predictions: their errors are honest, and what is not known is withheld."""

import numpy as np
import pytest

import paretolab as pl

pytestmark = pytest.mark.xdist_group("prediction")  # so that its run is made once


def rig(x, y, alloy):
    if x > 0.8 and y > 0.8:
        raise ValueError("no mesh")
    noise = np.random.default_rng(pl.current_evaluation().id).normal()
    return {"smooth": np.sin(5 * x) + y * len(alloy), "blurred": x + 0.05 * noise, "noise": noise}


RIG = pl.Problem(
    rig,
    variables={"x": pl.Real(0, 1), "y": pl.Real(0, 1), "alloy": pl.Choice(["Al", "tin", "steel"])},
    objectives={"smooth": "max", "x": "min"},
    constraints=["blurred <= 2"],
    outputs=["noise"],
)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    pl.sweep(RIG, sample=40, vary={"alloy": ["Al", "tin"]}, out=folder)
    return pl.load(folder)


def test_true_values_lie_within_the_stated_errors(learned):
    x, y = np.random.default_rng(1).uniform(0, 0.7, (2, 300))
    found = learned.predict([{"x": a, "y": b, "alloy": "tin"} for a, b in zip(x, y, strict=True)])
    column = {name: np.array([each[name] for each in found], float) for name in found[0]}
    assert (abs(column["smooth"] - np.sin(5 * x) - 3 * y) <= 2 * column["smooth_sd"]).mean() >= 0.9
    assert np.median(column["smooth_sd"]) < 0.02 and 0.04 < np.median(column["blurred_sd"]) < 0.08
    assert (column["x"] == x).all() and not column["x_sd"].any()
    assert {each["noise"] for each in found} == {each["noise_sd"] for each in found} == {None}


@pytest.mark.parametrize(
    "design", [{"x": 1, "y": 1, "alloy": "Al"}, {"x": 0.5, "y": 0.5, "alloy": "steel"}]
)
def test_nothing_is_predicted_beside_failures_or_for_an_unseen_choice(learned, design):
    assert learned.predict(design)[0]["smooth"] is None


def test_no_error_is_stated_that_exceeds_all_that_was_seen():
    steep = pl.Problem(
        lambda x: [np.exp(30 * np.sin(3 * x[0]) * x[1])], bounds=([0, 0], [1, 1]), objectives=1
    )
    result = pl.sweep(steep, designs=np.random.default_rng(0).uniform(0, 0.7, (30, 2)))
    grid = [{"x1": x, "x2": y} for x in np.linspace(0, 1, 21) for y in np.linspace(0, 1, 21)]
    errors = [each["f1_sd"] for each in result.predict(grid) if each["f1"] is not None]
    assert 100 < len(errors) < len(grid) and max(errors) <= result.to_pandas("all")["f1"].max()


def test_a_few_evaluations_predict_nothing_and_a_design_must_be_within_the_bounds():
    result = pl.sweep(RIG, sample=8)
    assert result.predict({"x": 0.5, "y": 0.5, "alloy": "Al"})[0]["smooth"] is None
    with pytest.raises(pl.InputError, match="outside"):
        result.predict({"x": 1.5, "y": 0.5, "alloy": "Al"})
