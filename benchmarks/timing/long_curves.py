"""A quick calibration in which every evaluation gives a curve of 10,000 points."""

import numpy as np

import paretolab as pl

TIMES = np.linspace(0, 10, 10_000)


def decay(height: float, rate: float) -> dict[str, object]:
    return {"level": pl.Curve(TIMES, height * np.exp(-rate * TIMES))}


problem = pl.Problem(
    decay,
    variables={"height": pl.Real(0, 5), "rate": pl.Real(0, 2)},
    measured={"gauge": pl.Curve([1, 2, 4, 8], [1.5, 1.1, 0.6, 0.2])},
    objectives=["rms(level - gauge)", "integral(level)"],
    constraints=["level <= 3"],
)
