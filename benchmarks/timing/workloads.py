"""Test problems at several costs."""

import os
import random
import time

import numpy as np
from numpy.typing import NDArray

import paretolab as pl

BOX = ([0.0] * 30, [1.0] * 30)


def zdt1(x: NDArray[np.float64]) -> tuple[float, float]:
    g = 1 + 9 * x[1:].mean()
    return x[0], g * (1 - np.sqrt(x[0] / g))


def computing(x: NDArray[np.float64]) -> tuple[float, float]:
    """Uses 10 ms of processor time, however long that takes."""
    end = time.thread_time() + 0.01
    while time.thread_time() < end:
        sum(range(1000))
    return zdt1(x)


def erratic(name: str, variables: int) -> pl.Problem:
    """A built-in problem that sleeps for a log-normal time, around this PC's MEDIAN_SECONDS."""
    quick = pl.get_problem(name, variables=variables)

    def function(x: NDArray[np.float64]) -> NDArray[np.float64]:
        time.sleep(float(os.environ["MEDIAN_SECONDS"]) * random.lognormvariate(0, 0.5))
        return quick.evaluate([x])[0][0]

    return pl.Problem(function, bounds=quick.bounds, objectives=len(quick.spec.objectives))


cpu_bound = pl.Problem(computing, bounds=BOX, objectives=2)
unequal = erratic("zdt1", 30)
unequal_zdt3, unequal_dtlz2 = erratic("zdt3", 10), erratic("dtlz2", 10)
