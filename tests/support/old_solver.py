"""A problem whose stresses are too low on a PC that has `OLD` in its environment."""

import paretolab as pl

# With SINCE, the old solver is in use only while that file exists.
PLATE = """
import os
import time

import paretolab as pl


def plate(t, w):
    time.sleep(0.02)
    is_old = "OLD" in os.environ and os.path.exists(os.environ.get("SINCE", os.sep))
    stress = 900 / (t * w) * (0.8 if is_old else 1.0)
    with open("stress.txt", "w") as file:
        file.write(repr(stress))
    return {"mass": 7.8 * t * w**1.5, "stress": stress}


problem = pl.Problem(
    plate,
    variables={"t": pl.Real(2, 10), "w": pl.Real(1, 2)},
    objectives=["mass", "stress"],
    constraints=["stress <= 250"],
    keep=["stress.txt"],
)
"""
OLD = {"OLD": "1"}
SEARCH = ("--no-surrogate", "--population", 12)


def wrong_rows(rows):
    assert len(rows)
    stresses = ((float(row["stress"]), 900 / (float(row["t"]) * float(row["w"]))) for row in rows)
    return sum(abs(given - right) > 1e-9 for given, right in stresses)


def assert_right(folder):
    """The front's values, and the files that are kept with them."""
    result = pl.load(folder)
    assert not wrong_rows(result.rows)
    for id, row in zip(result.ids.tolist(), result.rows, strict=True):
        for path in (folder / "kept" / str(id)).glob("stress.txt"):
            assert float(path.read_text()) == row["stress"]
    return result
