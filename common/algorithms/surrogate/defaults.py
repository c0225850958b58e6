"""Whether a run uses the surrogate, and the sizes that follow from its budget."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from paretolab.common.errors import InputError
from paretolab.common.settings import Settings

SMALL_BUDGET = 2000
ROUNDS = 20
FEWEST_BATCH, MOST_BATCH = 4, 100
FIRST_SHARE = 0.15  # of the budget, to fill the space
FEWEST_MEMBERS, MOST_MEMBERS = 8, 100
# Where only time limits a run, this many designs go first, to show how long an evaluation takes.
PILOT_DESIGNS = 20
# The surrogate pays from the first of these times, and from the second if the budget is small.
SLOW_SECONDS, QUICK_SECONDS = 1.0, 0.02


class Pace(NamedTuple):
    seconds: float  # for one evaluation
    slots: int


def decide(given: Settings, is_program: bool) -> Settings:
    """Sets `surrogate`, and with it the sizes. What only the pace can tell is left unset."""
    wanted = True if given.batch and given.surrogate is None else given.surrogate
    if given.algorithm != "auto" or given.epoch > 1:
        if wanted or given.batch:
            other = "--epoch" if given.algorithm == "auto" else f"--algorithm {given.algorithm}"
            raise InputError(
                f"The surrogate (--surrogate, --batch) cannot be used with {other}. Drop one."
            )
        return replace(given, surrogate=False)
    if wanted is False and given.batch:
        raise InputError("--batch is for the surrogate. With --no-surrogate, use --population.")
    counts_generations = given.stop.generations is not None
    population = given.population or (MOST_MEMBERS if counts_generations else 0)
    budget = replace(given, population=population).budget()
    if wanted is None and (is_program or budget):
        wanted = is_program or bool(budget and budget <= SMALL_BUDGET)
    if wanted is False:
        return replace(given, surrogate=False)
    settings = replace(
        given, surrogate=wanted, population=population, batch=given.batch or population
    )
    return _sized(settings, budget) if budget else settings


def awaits_pace(settings: Settings) -> bool:
    is_open = settings.surrogate is None and settings.budget() is None
    return settings.algorithm == "auto" and (
        is_open or bool(settings.surrogate and not settings.batch)
    )


def at_pace(settings: Settings, pace: Pace) -> Settings:
    """Such a run cannot be repeated anyway, so its batch may follow the lab's size."""
    expected = (settings.stop.max_time or 0) * pace.slots / max(pace.seconds, 1e-9)
    budget = settings.budget() or math.ceil(expected)
    is_slow = pace.seconds >= (QUICK_SECONDS if budget <= SMALL_BUDGET else SLOW_SECONDS)
    if not (settings.surrogate or is_slow):
        return replace(settings, surrogate=False, batch=0)
    if settings.batch:
        return replace(settings, surrogate=True)
    sized = _sized(replace(settings, surrogate=True, population=0), budget)
    return replace(sized, batch=max(sized.batch, pace.slots))


def _sized(settings: Settings, budget: int) -> Settings:
    batch = settings.batch or min(MOST_BATCH, max(FEWEST_BATCH, math.ceil(budget / ROUNDS)))
    members = min(MOST_MEMBERS, max(FEWEST_MEMBERS, round(FIRST_SHARE * budget)))
    population = settings.population or max(members, batch, settings.subpopulations)
    return replace(settings, batch=batch, population=population)
