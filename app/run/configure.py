"""Checks a user's settings and fills in the defaults."""

from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from paretolab.common import limits
from paretolab.common.algorithms import ALGORITHMS, DEFAULT, algorithm_type, make_algorithm
from paretolab.common.errors import InputError
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import Settings, Termination, read_fields

A_YEAR = 365 * 86_400


def make_termination(**given: Any) -> Termination:
    stop = read_fields(Termination, given, "setting")
    for name, lowest in (("evaluations", 1), ("generations", 0), ("stall", 1)):
        if (value := getattr(stop, name)) is not None:
            limits.require_between(name, value, lowest, limits.EVALUATIONS)
    if stop.max_time is not None:
        limits.require_between("The time limit in seconds", stop.max_time, 0.001, A_YEAR)
    return stop


def make_settings(spec: Spec, **given: Any) -> Settings:
    """Takes the fields of `Settings` and of `Termination`. None stands for the default."""
    given = {name: value for name, value in given.items() if value is not None}
    stop = make_termination(
        **{name: given.pop(name) for name in Termination.__struct_fields__ if name in given}
    )
    kind = algorithm_type(str(given.get("algorithm", DEFAULT)))
    if not isinstance(given.get("options", {}), Mapping):
        raise InputError("options must be a dictionary, such as {'F': 0.3}.")
    defaults = {"algorithm": DEFAULT, "options": {}, "population": kind.default_population}
    settings = read_fields(Settings, defaults | {"subpopulations": 1} | given, "setting")
    _check_ranges(spec, settings)
    algorithm = make_algorithm(spec, replace(settings, stop=stop))
    parts = settings.subpopulations
    if "subpopulations" not in given:
        parts = kind.default_subpopulations(settings.population)
        if settings.epoch > 1:
            parts = max(parts, min(16, settings.population // 25))
    # Every option is stored, so that a run goes on unchanged if a later version's defaults differ.
    options = msgspec.json.decode(msgspec.json.encode(algorithm.options))
    settings = replace(settings, options=options, subpopulations=parts, stop=stop)
    _check_sizes(settings, algorithm.fewest_members, algorithm.breeds_apart)
    if settings.asynchronous and not kind.can_run_async:
        able = " or ".join(name for name, each in ALGORITHMS.items() if each.can_run_async)
        raise InputError(f"{settings.algorithm} cannot run with --async. Use {able}.")
    if settings.asynchronous and settings.epoch > 1:
        raise InputError("--async has no rounds, so it cannot be used with --epoch. Drop one.")
    return settings


def _check_ranges(spec: Spec, settings: Settings) -> None:
    limits.require_between("population", settings.population, 1, limits.POPULATION)
    limits.require_between("subpopulations", settings.subpopulations, 1, settings.population)
    limits.require_between("archive", settings.archive, 1, limits.ARCHIVE)
    limits.require_between("epoch", settings.epoch, 1, 1_000_000)
    limits.require_between("seed", settings.seed, 0, 2**63 - 1)
    limits.require_between("retries", settings.retries, 0, 100)
    limits.require_between("delay", settings.delay, 0, 86_400)
    if settings.timeout is not None:
        limits.require_between("timeout", settings.timeout, 0.001, A_YEAR)
    if settings.population > (most := limits.POPULATION_BYTES // spec.row_bytes):
        raise InputError(
            f"With {len(spec.variables):,} variables the population can be at most {most:,}, "
            f"not {settings.population:,}: it must fit in a message."
        )
    if settings.epoch > (most := limits.ROUND_BYTES // (spec.row_bytes * settings.population)):
        raise InputError(
            f"With this population, epoch can be at most {most:,}, not {settings.epoch:,}: "
            "a round must fit in memory."
        )


def _check_sizes(settings: Settings, fewest: int, breeds_apart: bool) -> None:
    strategy = settings.options.get("strategy")
    who = f"{settings.algorithm} with {strategy}" if strategy else settings.algorithm
    if settings.population < fewest:
        raise InputError(
            f"A population of {settings.population} is too small: {who} needs at least {fewest}."
        )
    if breeds_apart and settings.population // settings.subpopulations < fewest:
        raise InputError(
            f"{settings.subpopulations} subpopulations are too many for a population of "
            f"{settings.population}: {who} needs {fewest} members in each. "
            f"Use at most {settings.population // fewest}, or a larger population."
        )
