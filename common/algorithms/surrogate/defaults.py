"""Whether a run uses the surrogate and has rounds, and the sizes that follow from its budget."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from paretolab.common.errors import InputError
from paretolab.common.settings import Settings

# A larger budget opens with a run of this one, so that it cannot end with a worse front.
SMALL_BUDGET = 2000
# From this budget, a vectorised problem has no such opening, which would take most of its time.
VECTORISED_BUDGET = 10_000
ROUNDS = 20
FEWEST_BATCH, MOST_BATCH = 4, 100
FIRST_SHARE = 0.15  # of the budget, to fill the space
FEWEST_MEMBERS, MOST_MEMBERS = 8, 100
# Where only time limits a run, its first designs show how long an evaluation takes. In rounds they
# are this many; without, the first population's fewest will do.
PILOT_DESIGNS = 20
# The surrogate pays from the first of these times, and from the second for a small budget.
# From the second, waiting for a round's end also costs more than handing out designs singly.
SLOW_SECONDS, QUICK_SECONDS = 1.0, 0.02


class Pace(NamedTuple):
    """How long an evaluation takes, and how many slots the lab has."""

    seconds: float  # for one evaluation
    slots: int  # the designs that the lab can evaluate at once


def decide(given: Settings, is_program: bool, is_vectorised: bool) -> Settings:
    """Sets `asynchronous`, `surrogate` and the sizes. What only the pace can tell is left unset."""
    may_drop_rounds = given.algorithm == "auto" and given.epoch == 1 and given.budget() is None
    if given.asynchronous is None and not may_drop_rounds:
        given = replace(given, asynchronous=False)
    wanted = given.surrogate
    if wanted is None and given.batch:
        wanted = True
    if given.algorithm != "auto" or given.epoch > 1:
        if wanted or given.batch:
            other = "--epoch" if given.algorithm == "auto" else f"--algorithm {given.algorithm}"
            raise InputError(
                f"The surrogate (--surrogate, --batch) cannot be used with {other}. Drop one."
            )
        return replace(given, surrogate=False)
    if wanted is False and given.batch:
        raise InputError("--batch is for the surrogate. With --no-surrogate, use --population.")
    population = given.population
    if not population and given.stop.generations is not None:
        population = MOST_MEMBERS
    budget = replace(given, population=population).budget()
    if wanted is None and is_program:
        wanted = True
    elif wanted is None and budget:
        is_for_speed = is_vectorised and budget >= VECTORISED_BUDGET
        wanted = budget <= SMALL_BUDGET or not (is_for_speed or population >= SMALL_BUDGET)
        if wanted and budget > SMALL_BUDGET:
            given = replace(given, opening=SMALL_BUDGET)
    if wanted is False:
        return replace(given, surrogate=False)
    settings = replace(
        given, surrogate=wanted, population=population, batch=given.batch or population
    )
    return _sized(settings, budget) if budget else settings


def after_opening(settings: Settings) -> Settings:
    """The settings with which a run goes on without the surrogate."""
    return replace(settings, surrogate=False, batch=0, opening=0)


def awaits_pace(settings: Settings) -> bool:
    """Whether the first evaluations' times are still to complete these settings."""
    return settings.algorithm == "auto" and (
        settings.asynchronous is None or _lacks_sizes(settings)
    )


def may_be_guided(settings: Settings) -> bool:
    """Whether the run has the surrogate, or may yet get it."""
    return bool(settings.surrogate) or (settings.surrogate is None and awaits_pace(settings))


def _lacks_sizes(settings: Settings) -> bool:
    if settings.surrogate is None:
        return settings.budget() is None
    return settings.surrogate and not settings.batch


def at_pace(settings: Settings, pace: Pace, expected_budget: int) -> Settings:
    """Completes the settings. Such a run cannot be repeated anyway, so they may follow the lab."""
    if settings.asynchronous is None:
        settings = replace(settings, asynchronous=pace.seconds >= QUICK_SECONDS)
    if settings.surrogate is None:
        settings = replace(settings, surrogate=pace.seconds >= QUICK_SECONDS)
        if settings.surrogate and pace.seconds < SLOW_SECONDS and expected_budget > SMALL_BUDGET:
            settings = replace(settings, opening=SMALL_BUDGET)
    if not settings.surrogate:
        return replace(settings, batch=0)
    if settings.batch:
        return settings
    sized = _sized(replace(settings, population=0), expected_budget)
    return sized if settings.asynchronous else replace(sized, batch=max(sized.batch, pace.slots))


def usual_batch(budget: int) -> int:
    """The designs in a round, for a search that learns from each."""
    return min(MOST_BATCH, max(FEWEST_BATCH, math.ceil(budget / ROUNDS)))


def _sized(settings: Settings, budget: int) -> Settings:
    batch = settings.batch or usual_batch(budget)
    members = min(MOST_MEMBERS, max(FEWEST_MEMBERS, round(FIRST_SHARE * budget)))
    population = settings.population or max(members, batch, settings.subpopulations)
    return replace(settings, batch=batch, population=population)
