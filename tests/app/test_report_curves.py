"""What the report is given of curves, arrays and pictures: right, and bounded in size."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import paretolab as pl
from paretolab.server.storage.store import Store
from paretolab.view.report import curves, pictures
from paretolab.view.report.series import is_logarithmic, series_of
from paretolab.view.write import read_report

PLAIN = {"surrogate": False, "clients": 0}
TIMES = np.arange(5.0)
GAUGE = pl.Curve([0.5, 2, 3.5], [1, None, 4])
CASES = {"dry": {"rain": 1.0}, "wet": {"rain": 2.0}}


def curves_of(result):
    with Store.for_reading(result.folder) as store:
        return read_report(store, False).curves


def tank(k, rain=1.0):
    return {
        "level": pl.Curve(TIMES, rain * np.array([0, 3, 5, 2, 1.0])),
        "heads": [40, 36 - 2 * rain, 50 - 7 * rain],
        "stress": [3, -9, 9, 4],
        "slack": [-3, -1, -2],
        "cap": 20,
        "cost": k,
    }


def run_of(folder, constraints, objectives=("cost",), **declared):
    declared.setdefault("measured", {"gauge": GAUGE, "rating": [10, None, 9.5, 4.1]})
    declared |= {"objectives": objectives, "constraints": constraints}
    problem = pl.Problem(tank, variables={"k": pl.Real(1, 2)}, **declared)
    result = pl.optimize(problem, evaluations=4, population=4, out=folder, **PLAIN)
    page = curves_of(result)
    return page, next(iter(page.designs.values()))


def lines_of(page, design, limit):
    lines = (line for line in design.lines if line.limit == limit)
    plots = [frame.plot for frame in page.frames]
    return [(plots[e.plot].name, plots[e.plot].case, e.series.x, e.series.y) for e in lines]


# The place, the subject, its value there, and how many other elements tie with it.
WORST = {
    "heads >= 30": (2, "heads", 34, 0),
    "30 <= heads <= 44": (3, "heads", 43, 0),
    "30 <= min(heads)": (2, "heads", 34, 0),
    "max(level) <= cap": (2, "level", 5, 0),
    "max(level) / 2 <= 3": (2, "level", 5, 0),
    "between(level, 2.5, 4) <= 4": (2.5, "level", 3.5, 0),
    "abs(stress) <= 10": (2, "stress", -9, 1),
    "max(2 * level) <= 20": (2, "2 * level", 10, 0),
    "stress <= rating": (4, "stress", 4, 0),
    "level <= gauge + 1": (0.5, "level", 1.5, 0),
    "heads <= 35 or heads >= 39": (1, "heads", 40, 0),
    "slack": (2, "slack", -1, 0),
}
WITHOUT_ELEMENT = ["mean(level) <= 9", "at(level, 1) <= 4", "max(level) - min(level) <= 9"]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run_of(tmp_path_factory.mktemp("plain") / "run", [*WORST, *WITHOUT_ELEMENT])


def test_each_limit_on_elements_has_its_worst_and_no_other_limit_has_one(plain):
    found = {text: (e.place, e.subject, e.value, e.ties) for text, e in plain[1].worst.items()}
    assert found == WORST


@pytest.mark.parametrize(
    ("limit", "lines"),
    [
        ("heads >= 30", [("heads", 0, [1, 3], [30, 30])]),
        ("max(level) <= cap", [("level", 0, [0, 4], [20, 20])]),
        ("between(level, 2.5, 4) <= 4", [("level", 0, [2.5, 4], [4, 4])]),
        ("abs(stress) <= 10", [("stress", 0, [1, 4], [10, 10]), ("stress", 0, [1, 4], [-10, -10])]),
        ("stress <= rating", [("stress", 0, [1, 3, 4], [10, 9.5, 4.1])]),
        ("level <= gauge + 1", [("level", 0, [0.5, 3.5], [2, 5])]),
        ("at(level, 1) <= 4", [("level", 0, [1], [4])]),
        ("max(level) / 2 <= 3", []),
        ("mean(level) <= 9", []),
        ("heads <= 35 or heads >= 39", []),
    ],
)
def test_a_limit_is_drawn_only_where_it_bounds_the_values_themselves(plain, limit, lines):
    assert lines_of(*plain, limit) == lines


def test_the_worst_element_is_that_of_the_worst_load_case(tmp_path):
    limits = ["heads >= 30", "heads_dry <= 50", "max(level_dry) <= 6", "stress <= 10"]
    limits += ["max(level) <= 30", "max(heads) <= 60", "min(heads_wet) - min(heads_dry) <= 1"]
    page, design = run_of(
        tmp_path / "run",
        limits,
        ["rms(level - gauge)"],
        measured={"gauge_dry": GAUGE, "gauge_wet": pl.Curve([1, 2], [6, 9])},
        cases=CASES,
        combine={"max(heads)": "mean"},
    )
    assert {text: (e.case, e.place, e.value) for text, e in design.worst.items()} == {
        "heads >= 30": (1, 2, 32),
        "heads_dry <= 50": (0, 3, 43),
        "max(level_dry) <= 6": (0, 2, 5),
        "stress <= 10": (-1, 3, 9),
        "max(level) <= 30": (1, 2, 10),
    }
    assert lines_of(page, design, "heads_dry <= 50") == [("heads", 0, [1, 3], [50, 50])]
    assert not lines_of(page, design, "max(heads) <= 60")
    readings = [frame.measured for frame in page.frames if frame.plot.name == "level"]
    assert readings == [["gauge_dry"], ["gauge_wet"]]


def test_a_limit_on_an_inactive_variable_has_neither_a_bound_nor_an_element(tmp_path):
    variables = {"k": pl.Real(1, 2), "least": pl.Real(1, 2, when="k > 1.5")}
    problem = pl.Problem(
        lambda k, least=0: {"heads": [9, 8], "a": k, "b": -k},
        variables=variables,
        objectives=["a", "b"],
        constraints=["heads >= least"],
    )
    result = pl.optimize(problem, evaluations=8, out=tmp_path / "run", **PLAIN)
    designs = [curves_of(result).designs[id] for id in result.ids[[0, -1]]]
    assert [(len(each.worst), len(each.lines)) for each in designs] == [(0, 0), (1, 1)]


def test_readings_that_are_scaled_first_get_a_plot_of_their_own(tmp_path):
    page, _ = run_of(tmp_path / "run", [], ["rms(level - gauge / 100)"], measured={"gauge": GAUGE})
    assert [(f.plot.name, f.is_result) for f in page.frames if f.measured] == [("gauge", False)]
    assert page.measured["gauge"].x == [0.5, 3.5]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(101, 5000), st.booleans(), st.booleans())
def test_thinning_keeps_the_ends_the_peaks_and_a_gap(seed, count, is_falling, has_gap):
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.integers(0, 3, count) ** 4) * (-1.0 if is_falling else 1.0)
    y = rng.integers(-9, 9, count).astype(float)
    peaks = {count // 5: 50, 2 * count // 5: -70, 4 * count // 5: 30}
    y[list(peaks)] = list(peaks.values())
    if has_gap:
        y[count // 2] = np.nan
    series = series_of(x, y, 100)
    points = set(zip(series.x, series.y, strict=True))
    assert len(series.y) <= 100 and series.count == count
    assert points >= {(x[at], y[at]) for at in (0, -1, *peaks)}
    assert np.isnan(series.y).any() == has_gap
    assert series.x == sorted(series.x, reverse=is_falling)


def test_rounding_keeps_a_small_change_in_a_large_value():
    x = 1.7e9 + np.arange(3) / 4
    assert series_of(x, x, 100).y == x.tolist()


def test_only_points_at_equal_ratios_get_a_logarithmic_axis():
    assert is_logarithmic(np.logspace(0, 3.5, 60))
    assert not is_logarithmic(np.linspace(1, 3000, 60)) and not is_logarithmic(TIMES)


def test_hundreds_of_long_curves_stay_within_the_pages_room(tmp_path):
    x = np.linspace(0, 1, 10_000)

    def wave(k):
        y = np.sin(40 * k * x)
        y[7_777] = 5
        return {"wave": pl.Curve(x, y), "a": k, "b": -k}

    problem = pl.Problem(wave, variables={"k": pl.Real(1, 2)}, objectives=["a", "b"])
    result = pl.optimize(problem, evaluations=300, archive=300, out=tmp_path / "run", **PLAIN)
    page = curves_of(result)
    assert len(result.ids) > 200 and page.designs.keys() >= set(result.ids)
    assert all(max(design.series[0].y) == 5 for design in page.designs.values())
    assert len(msgspec.json.encode(page)) < 2_500_000


def test_arrays_beyond_the_plots_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "MOST_PLOTS", 2)
    page, design = run_of(tmp_path / "run", ["stress <= 10", "slack"], measured={"gauge": GAUGE})
    assert [frame.plot.name for frame in page.frames] == ["slack", "stress"]
    assert page.left_out == ["heads", "level", "gauge"] and len(design.series) == 2


def test_the_page_holds_the_pictures_that_fit_and_follows_no_link(tmp_path):
    for name, size in {"a.PNG": 3, "large.png": pictures.MOST_BYTES, "b.txt": 1}.items():
        (tmp_path / name).write_bytes(b"x" * size)
    (tmp_path / "link.png").symlink_to(tmp_path / "b.txt")
    paths = ["a.PNG", "large.png", "b.txt", "link.png", "gone.svg"]
    found = pictures.read_pictures(tmp_path, {7: paths})
    assert {each.path: each.data for each in found[7]} == {
        "a.PNG": "data:image/png;base64,eHh4",
        "large.png": "",
        "link.png": "",
        "gone.svg": "",
    }
