"""Tolerance studies, on problems whose true shares can be worked out."""

import numpy as np
import pytest

import paretolab as pl


def beam(w, h, load):
    return {"mass": w * h, "stress": 6 * load / (w * h**2)}


def problem(function=beam, **declared):
    usual = {
        "variables": {"w": pl.Integer(5, 40), "h": pl.Real(10, 80)},
        "objectives": ["mass"],
        "constraints": ["stress <= 240"],
        "constants": {"load": 500_000},
    }
    return pl.Problem(function, **usual | declared)


ON_THE_LIMIT, SPREAD = {"w": 5, "h": 50}, {"w": 0.1, "load": "5%"}


def true_share(w, h):
    rng = np.random.default_rng(0)
    made = beam(w + rng.uniform(-0.1, 0.1, 200_000), h, rng.uniform(475e3, 525e3, 200_000))
    return (made["stress"] <= 240).mean()


@pytest.mark.parametrize("seed", range(5))
def test_half_pass_on_a_limit_and_a_design_nearby_is_confirmed(seed):
    study = pl.tolerance(problem(), ON_THE_LIMIT, spread=SPREAD, seed=seed)
    assert study.interval[0] < true_share(5, 50) < study.interval[1] < study.interval[0] + 0.15
    table = study.to_pandas()
    assert len(table) == 200 and study.passing == (table["stress"] <= 240).mean()
    assert (
        4.9 <= table["w"].min() < 4.91
        and 5.09 < table["w"].max() <= 5.1
        and (table["h"] == 50).all()
    )
    assert study.broken == {"stress <= 240": pytest.approx(1 - study.passing)}
    # The variances of the logarithms are as 5² to 2².
    assert study.spreads["stress"]["causes"] == pytest.approx(
        {"load": 25 / 29, "w": 4 / 29}, abs=0.01
    )
    assert study.spreads["mass"]["sd"] == pytest.approx(5 / 3**0.5, rel=0.01)
    proposal = study.proposal
    assert proposal.design["w"] == 5 and 51.4 < proposal.design["h"] < 52
    assert proposal.passing >= 0.99 and true_share(5, proposal.design["h"]) >= 0.985
    assert (proposal.to_pandas()["h"] == proposal.design["h"]).all()


def test_a_limit_that_is_flat_at_the_nominal_design_is_mended_where_it_breaks():
    made = pl.Problem(
        lambda x, y: {"f": x + y, "peak": max(0, 0.5 - x) ** 2 - 0.001 * y},
        variables={"x": pl.Real(0, 1), "y": pl.Real(0, 100)},
        objectives=["f"],
        constraints=["peak <= 0.0025", "x + y <= 90"],
    )
    design = pl.tolerance(made, {"x": 0.5, "y": 1}, spread={"x": 0.1}).proposal.design
    assert 0.53 < design["x"] < 0.55 and design["y"] == 1


@pytest.mark.parametrize("spread", [0.005, 0.025])
def test_a_limit_that_is_least_in_some_variables_is_mended_by_the_others(spread):
    """Any move of y or z helps some samples and harms those opposite, so only x can make room."""

    def peak(x, y, z):
        return 0.05 / (0.3 + x) + 5 * (y - 0.4) ** 2 + 5 * (y + z - 1) ** 2

    made = pl.Problem(
        lambda x, y, z: {"length": x, "peak": peak(x, y, z)},
        variables=dict.fromkeys("xyz", pl.Real(0, 1)),
        objectives=["length"],
        constraints=["peak <= 0.1"],
    )
    given = {"x": 0.2, "y": 0.4, "z": 0.6}
    design = pl.tolerance(made, given, spread=dict.fromkeys("xyz", spread)).proposal.design
    parts = np.random.default_rng(0).uniform(-spread, spread, (100_000, 3))
    assert (peak(*(parts + [design[name] for name in "xyz"]).T) <= 0.1).mean() >= 0.98
    # At this length, even the worst corner of the tolerances meets the limit.
    assert design["x"] < 1.05 * (0.05 / (0.1 - 25 * spread**2) - 0.3 + spread)


def one_limit(stress):
    return pl.Problem(
        lambda x, y: {"f": 1 - x, "stress": stress(x)},
        variables=dict.fromkeys("xy", pl.Real(0, 1)),
        objectives=["f"],
        constraints=["stress <= 0.5"],
    )


@pytest.mark.parametrize(
    ("stress", "start"),
    [
        pytest.param(lambda x: x, 0.95, id="far beyond the limit"),
        pytest.param(lambda x: x if x < 0.5 else 1e20, 0.5, id="a penalty"),
        pytest.param(lambda x: x if x < 0.505 else np.inf, 0.5, id="infinity"),
    ],
)
def test_the_proposal_leaves_just_the_room_that_the_tolerance_needs(stress, start):
    study = pl.tolerance(one_limit(stress), {"x": start, "y": 0}, spread={"x": 0.01}, samples=60)
    assert 0.485 < study.proposal.design["x"] <= 0.4902 and study.proposal.design["y"] == 0


def test_an_interval_is_not_rounded_to_certainty():
    study = pl.tolerance(problem(), {"w": 9, "h": 50}, spread=SPREAD, samples=8000)
    assert "interval of 99.9% to 100%" in str(study)


def test_a_design_with_room_takes_only_its_samples():
    calls = []
    counting = problem(lambda **given: calls.append(given) or beam(**given))
    study = pl.tolerance(counting, {"w": 9, "h": 50}, spread=SPREAD, samples=30)
    assert (study.passing, study.proposal, len(calls)) == (1, None, 31)
    assert study.interval == pytest.approx((0.025 ** (1 / 30), 1))


def test_it_says_so_if_no_design_can_hold_the_tolerances():
    narrow = problem(constraints=["235 <= stress <= 240"])
    study = pl.tolerance(narrow, ON_THE_LIMIT, spread=SPREAD, samples=50)
    assert study.proposal is None and "No design that was tried reaches 99%" in str(study)


def test_a_failed_sample_does_not_pass():
    def fragile(w, h, load):
        return beam(w, h, load) if w <= 9 else 1 / 0

    study = pl.tolerance(problem(fragile), {"w": 9, "h": 50}, spread={"w": 0.1}, samples=40)
    assert (study.passing, study.failures, study.proposal) == (0.5, 20, None)


@pytest.mark.parametrize("clients", [0, 1])
def test_a_constant_of_the_cases_scatters_in_all_of_them_or_in_one(clients):
    def engine(x, rpm):
        return {"f": x, "speed": rpm}

    cases = {"idle": {"rpm": 10}, "full": {"rpm": 100}}
    made = pl.Problem(
        engine,
        variables={"x": pl.Real(0, 1)},
        objectives=["f"],
        cases=cases,
        outputs=["speed"],
        constraints=["x * rpm <= 50"],
    )
    given = {"samples": 40, "clients": clients}
    study = pl.tolerance(made, {"x": 0.5}, spread={"rpm": "10%"}, **given)
    table = study.to_pandas()
    assert (
        np.allclose(table["speed_full"], 10 * table["speed_idle"])
        and 109 < table["speed_full"].max() <= 110
    )
    assert study.passing == 0.5 and 0.44 < study.proposal.design["x"] < 0.457
    table = pl.tolerance(made, {"x": 0.1}, spread={"rpm_idle": 2}, **given).to_pandas()
    assert (table["speed_full"] == 100).all() and 8 <= table["speed_idle"].min() < 8.2


def test_an_interrupted_study_goes_on_to_the_same_proposal(tmp_path):
    (tmp_path / "model.py").write_text(f"""
import pathlib, time, paretolab as pl
def beam(w, h, load):
    log = pathlib.Path({str(tmp_path)!r} + "/calls")
    with log.open("a") as file:
        file.write(".")
    time.sleep(0.012)
    if len(log.read_text()) in (10, 23, 27, 35):
        raise KeyboardInterrupt
    return dict(mass=w * h, stress=6 * load / (w * h**2))
variables = dict(w=pl.Integer(5, 40), h=pl.Real(10, 80))
declared = dict(objectives=["mass"], constraints=["stress <= 240"], constants=dict(load=500_000))
problem = pl.Problem(beam, variables=variables, **declared)
""")
    given = {"design": ON_THE_LIMIT, "spread": SPREAD, "samples": 20}
    for _ in range(4):
        with pytest.raises(pl.Interrupted):
            pl.tolerance(tmp_path / "model.py", **given, out=tmp_path / "study")
    resumed = pl.tolerance(tmp_path / "model.py", **given, out=tmp_path / "study")
    assert str(resumed) == str(pl.tolerance(problem(), **given)) and resumed.proposal


def test_a_deck_gets_values_between_the_steps_or_the_study_is_refused(lab):
    lab.write("solver.py", "import sys; print('f =', float(sys.argv[1]) * float(sys.argv[2]))")
    text = """
command = ["{python}", "-S", "solver.py", "{t}", "{load}"]
variables.t = { lower = 1, upper = 3, step = 0.5 }
constants.load = 10
objectives.f = "min"
"""
    given = {"design": {"t": 3}, "spread": {"t": 0.04, "load": 1}, "samples": 4}
    table = pl.tolerance(lab.write("a.toml", text), **given).to_pandas()
    assert table["t"].max() > 3 and np.allclose(table["f"], table["t"] * table["load"])
    for plain, coarse in (("{t}", "{t:.1f}"), ("{load}", "{load:d}")):
        with pytest.raises(pl.InputError, match="too coarse"):
            pl.tolerance(lab.write("b.toml", text.replace(plain, coarse)), **given)


@pytest.mark.parametrize(
    ("declared", "given", "message"),
    [
        ({}, {"spread": {}}, "Give a spread"),
        ({}, {"spread": {"lod": 1}}, "Did you mean 'load'"),
        ({}, {"spread": {"w": -1}}, "above 0"),
        ({}, {"spread": {"w": "1 mm"}}, "above 0"),
        ({}, {"samples": 10**7}, "between 2 and"),
        ({}, {"design": {"w": 5}}, "h is missing"),
        ({"constants": {"load": 0}}, {}, "5% of it is nothing"),
        ({"constants": {"load": "high"}}, {}, "no number"),
        ({"constraints": ["w + h == 55"]}, {}, "in an equality"),
        ({"variables": {"w": pl.Real(5, 9, when="h > 60"), "h": pl.Real(10, 80)}}, {}, "inactive"),
    ],
)
def test_what_cannot_be_studied_is_refused(declared, given, message):
    with pytest.raises(pl.InputError, match=message):
        pl.tolerance(problem(**declared), **{"design": ON_THE_LIMIT, "spread": SPREAD} | given)
