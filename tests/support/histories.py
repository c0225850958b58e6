"""Small runs in a simulated lab, through the mishaps that a seed dictates."""

import functools
import random

import paretolab as pl
from paretolab.common.algorithms.surrogate import proposal
from paretolab.common.settings import read_settings
from paretolab.request import complete_settings
from support.simulation import Crash, SimulatedLab


def bowl(a, b):
    if 0.3 < a < 0.45:
        raise ValueError("no mesh")
    return {"f": a * a + b, "g": (a - 1) ** 2 + b}


def brittle_bowl(a, b):
    if 0.3 < a < 0.45:
        raise Crash
    return bowl(a, b)


def bowl_problem(b, function=bowl, **given):
    variables = {"a": pl.Real(0, 1), "b": b}
    return pl.Problem(function, variables=variables, objectives=["f", "g"], **given)


PROBLEMS = {
    "plain": pl.get_problem("schaffer"),
    "failing": bowl_problem(pl.Real(0, 1)),
    "crashing": bowl_problem(pl.Real(0, 1), brittle_bowl),
    "repeating": pl.Problem(
        lambda a, b: {"f": a + b, "g": 20 - a + b},
        variables={"a": pl.Integer(0, 12), "b": pl.Integer(0, 3)},
        objectives=["f", "g"],
    ),
}
SCHEMES = [
    {"algorithm": "auto"},
    {"algorithm": "auto", "epoch": 2},
    {"algorithm": "auto", "asynchronous": True},
    {"algorithm": "mode"},
    {"algorithm": "mode", "epoch": 2},
    {"algorithm": "mnsde"},
    {"algorithm": "dnesa"},
    {"algorithm": "mode", "asynchronous": True},
    {"surrogate": True},
    {"surrogate": True, "batch": 12},
    {"surrogate": True, "asynchronous": True},
]


def small(problem, **given):
    given = {"population": 8, "subpopulations": 2, "evaluations": 30, "surrogate": False} | given
    return complete_settings(problem.spec, read_settings(given))


@functools.cache
def undisturbed(name, scheme, propose):
    lab = SimulatedLab(PROBLEMS[name], small(PROBLEMS[name], **SCHEMES[scheme]))
    lab.switch_on()
    return lab.run().front, lab.store.counters.failures


def check_histories(seeds):
    """Each must record every evaluation once, and end in the undisturbed front."""
    for seed in seeds:
        rng = random.Random(seed)
        name, scheme = rng.choice(list(PROBLEMS)), rng.randrange(len(SCHEMES))
        settings, seconds = small(PROBLEMS[name], **SCHEMES[scheme]), rng.choice([1e-6, 0.005, 1])
        lab = SimulatedLab(
            PROBLEMS[name], settings, seed, lambda rng, s=seconds: s * rng.uniform(0.5, 2), 0.2
        )
        for _ in range(rng.randint(0, 3)):
            lab.switch_on(rng.randint(1, 3))
        front = lab.run().front
        assert sorted(lab.store.recorded.elements()) == list(range(30)), seed
        if not settings.asynchronous:
            expected, failures = undisturbed(name, scheme, proposal.propose)
            assert front.X.tobytes() == expected.X.tobytes(), seed
            assert lab.store.counters.failures == failures, seed
