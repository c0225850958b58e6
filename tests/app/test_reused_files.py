"""The kept files that come with reused results."""

from pathlib import Path

import paretolab as pl


def plate(t):
    Path("shape.txt").write_text(repr(t), encoding="utf-8")
    return {"mass": t, "sag": 1 / t}


def test_they_are_still_there_when_the_run_has_been_extended(tmp_path):
    variables = {"t": pl.Real(1, 6)}
    problem = pl.Problem(plate, variables=variables, objectives=["mass", "sag"], keep=["shape.txt"])
    given = {"population": 4, "clients": 0}
    pl.optimize(problem, evaluations=4, out=tmp_path / "first", **given)
    for budget in (4, 8):
        more = {"reuse": tmp_path / "first", "out": tmp_path / "second"}
        result = pl.optimize(problem, evaluations=budget, **more, **given)
    assert (result.ids < 0).sum() == 4
    for id, [t] in zip(result.ids, result.X.tolist(), strict=True):
        assert (tmp_path / f"second/kept/{id}/shape.txt").read_text() == repr(t)
