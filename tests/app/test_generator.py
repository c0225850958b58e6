"""A gest-api generator as the algorithm."""

import math

import numpy as np
import pytest
from gest_api import Generator
from gest_api.vocs import VOCS

import paretolab as pl
from paretolab.common.settings import Termination
from paretolab.run import launch

SPACE = {"variables": {"x": [0, 1], "n": [1, 9]}, "objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}


class Climber(Generator):
    """Steps from the best design so far, and so depends on all that it is told."""

    returns_id = True

    def __init__(self, vocs=None, size=None, most=math.inf):
        self.vocs, self.size, self.most = vocs or VOCS(**SPACE), size, most
        self.rng, self.told, self.made, self.is_final = np.random.default_rng(1), [], 0, False

    def _validate_vocs(self, vocs):
        pass

    def suggest(self, num_points):
        if self.size and num_points not in (None, self.size):
            raise ValueError("it has one size")
        known = [each for each in self.told if not math.isnan(each["f"])]
        x = min(known, key=lambda each: each["f"] + each["g"])["x"] if known else 0.5
        points = []
        while len(points) < (num_points or self.size) and self.made < self.most:
            self.made += 1
            step = float(np.clip(x + 0.2 * self.rng.normal(), 0, 1))
            points.append({"x": step, "n": self.rng.uniform(1, 9), "_id": self.made})
        return points

    def ingest(self, results):
        assert all(each.get("_id", 0) <= self.made for each in results)
        self.told += results

    def finalize(self):
        self.is_final = True


def bowl(x, n, load):
    if n == 5:
        raise ValueError("no mesh")
    return {"f": load * x * x + n, "g": (x - 1) ** 2 - n}


PROBLEM = pl.Problem(
    bowl,
    variables={"x": pl.Real(0, 1), "n": pl.Integer(1, 9)},
    objectives=["f", "g"],
    constraints=["x * n <= 6"],
    cases={"idle": {"load": 1}, "full": {"load": 2}},
)


@pytest.mark.parametrize("given", [{}, {"asynchronous": True}, {"batch": 7}], ids=str)
@pytest.mark.parametrize("size", [None, 10])
def test_it_is_told_every_design_as_it_was_evaluated(size, given):
    climber = Climber(size=size)
    result = pl.optimize(PROBLEM, algorithm=climber, evaluations=30, **given)
    table, told = result.to_pandas("all"), sorted(climber.told, key=lambda each: each["_id"])
    assert [each["_id"] for each in told] == list(range(1, 31)) and climber.is_final
    for name in ("x", "n", "f", "g"):
        np.testing.assert_array_equal([each[name] for each in told], table[name])
    assert result.failures and (table["x"] * table["n"] <= 6 + 1e-12).all()


def test_a_seeded_one_gives_the_same_front_after_an_interruption(tmp_path):
    def stop(result):
        if result.evaluations >= 12:
            raise KeyboardInterrupt

    run = {"evaluations": 30, "initial": [[0.1, 2]]}
    with pytest.raises(KeyboardInterrupt):
        pl.optimize(PROBLEM, algorithm=Climber(), out=tmp_path, callback=stop, **run)
    with (
        pytest.raises(pl.InputError, match="running its script again"),
        launch.resume(tmp_path, Termination(), launch.Backend(0), False),
    ):
        pass
    resumed = pl.optimize(PROBLEM, algorithm=(climber := Climber()), out=tmp_path, **run)
    assert np.array_equal(resumed.F, pl.optimize(PROBLEM, algorithm=Climber(), **run).F)
    assert len(climber.told) == 30


def test_it_hears_of_reused_results_only_if_they_hold(tmp_path):
    pl.optimize(PROBLEM, evaluations=10, out=tmp_path)
    pl.optimize(PROBLEM, algorithm=(same := Climber()), evaluations=8, reuse=tmp_path)
    changed = {"constants": {"load_full": 30}, "evaluations": 12, "reuse": tmp_path}
    pl.optimize(PROBLEM, algorithm=(other := Climber()), **changed)
    assert len(same.told) == 18 and len(other.told) == 12


@pytest.mark.parametrize("given", [{}, {"asynchronous": True}], ids=str)
def test_the_run_ends_when_it_has_no_more(given):
    result = pl.optimize(PROBLEM, algorithm=Climber(most=9), evaluations=30, **given)
    assert (result.evaluations, result.ending) == (9, "the generator has no more designs")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"algorithm": Climber}, "an object with `suggest`"),
        ({"algorithm": "generator"}, "Unknown algorithm"),
        ({"algorithm": Climber(), "surrogate": True}, "leave out options, surrogate"),
        ({"algorithm": Climber(), "lab": "127.0.0.1:1"}, "bind="),
        ({"algorithm": Climber(VOCS(**SPACE | {"objectives": {"f": "MAXIMIZE"}}))}, "the opposite"),
        (
            {"algorithm": Climber(VOCS(**SPACE | {"objectives": {"h": "MINIMIZE"}}))},
            "does not record",
        ),
        ({"algorithm": Climber(VOCS(**SPACE | {"variables": {"y": [0, 1]}}))}, "Unknown variable"),
    ],
)
def test_what_does_not_fit_is_refused(given, message):
    with pytest.raises(pl.InputError, match=message):
        pl.optimize(PROBLEM, evaluations=8, **given)


def test_its_error_ends_the_run_with_what_was_found(tmp_path):
    climber = Climber()
    climber.ingest = lambda results: 1 / 0
    with pytest.raises(pl.RunError, match="ingest raised ZeroDivisionError"):
        pl.optimize(PROBLEM, algorithm=climber, evaluations=8, out=tmp_path)
    assert pl.load(tmp_path).evaluations == 4
