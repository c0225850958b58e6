"""From what a user gave to a problem, complete settings and initial designs."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import msgspec
import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.algorithms import ALGORITHMS, algorithm_type
from paretolab.common.algorithms.base import SearchMethod
from paretolab.common.algorithms.own.adapter import UsersMethod
from paretolab.common.algorithms.surrogate.defaults import MOST_MEMBERS, decide
from paretolab.common.errors import InputError
from paretolab.common.pareto.population import Population
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.filters import Filters
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import DEFAULT_MIGRATION, Settings
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import listed
from paretolab.engines.servers_slot import repairing_apart
from paretolab.io.data_options import GivenData
from paretolab.io.initial_designs import read_initial
from paretolab.reuse.hints import read_hints
from paretolab.reuse.reading import Reused, read_reused
from paretolab.server.search.inputs import Suggester
from paretolab.server.storage.run_header import DataOrigin, RunData
from paretolab.server.storage.study import STUDY, StudyDefinition, ToleranceStudy
from paretolab.sources.algorithm_code import with_named_algorithm
from paretolab.sources.resolve import Source, open_source

MEMBERS_PER_MIGRANT = 5


class OutsideAlgorithm(Protocol):
    """An object of the user's that chooses every design, in the server's process."""

    def complete_settings(self, spec: Spec, given: Settings) -> Settings:
        """Fill in the defaults, and check that it suits the settings and the problem."""

    def suggester(
        self,
        problem: Problem,
        settings: Settings,
        reused: Population,
        earlier: Population,
        given_designs: int,
    ) -> Suggester:
        """What the search asks. The first of the `earlier` results are of the given designs."""


@dataclass(frozen=True)
class RunRequest:
    """Everything that a user has asked of a run, read and checked."""

    source: Source
    settings: Settings  # complete
    given: Settings  # without the defaults
    data: RunData
    reused: Reused = field(default_factory=Reused)
    warnings: list[str] = field(default_factory=list)
    constants: dict[str, Any] = field(default_factory=dict)  # that were changed for this run
    generator: OutsideAlgorithm | None = None  # that takes the place of an algorithm
    study: StudyDefinition | None = None  # whose first designs are the initial ones

    @property
    def name(self) -> str:
        """The problem's name."""
        return self.source.problem.spec.name


@contextlib.contextmanager
def open_request(
    problem: object,
    given: Settings,
    data: GivenData | None = None,
    constants: Any = None,
    generator: OutsideAlgorithm | None = None,
) -> Iterator[RunRequest]:
    """Load the problem, and read and check what comes with it. It stays loaded in the block."""
    with open_source(problem, constants) as source, repairing_apart(source):
        given = with_named_algorithm(given)
        spec = source.problem.spec
        given = replace(given, timeout=given.timeout or source.problem.declared_timeout)
        if generator:
            settings = generator.complete_settings(spec, given)
            require_focusable(spec, settings)
        else:
            settings = complete_settings(spec, given, source.is_program)
        read, reused, warnings = _read_data(data or GivenData(), source.problem)
        if read.hints and generator:
            raise InputError("A generator chooses every design, so leave out hints.")
        yield RunRequest(
            source, settings, given, read, reused, warnings, dict(constants or {}), generator
        )


def _read_data(given: GivenData, problem: Problem) -> tuple[RunData, Reused, list[str]]:
    """What the header will hold, the evaluations that are offered for reuse, and any warnings."""
    initial, warnings = admissible(read_initial(given.initial, problem), problem)
    reused = read_reused(given.reuse, problem)
    hints = read_hints(given.hints, problem)
    origins = {}
    if len(initial):
        origins["initial"] = DataOrigin.of_designs(initial)
    if reused.sources:
        origins["reuse"] = reused.origin(problem.spec)
    if hints.designs is not None:
        origins["hints"] = DataOrigin.of_results(problem.spec, hints.designs, hints.sources)
    data = RunData(initial, origins, hints=hints.designs)
    return data, reused, [*warnings, *reused.warnings, *hints.warnings]


def study_request(
    source: Source, study: StudyDefinition, designs: Floats, given: Settings, constants: Any = None
) -> RunRequest:
    """A run that evaluates these designs, and any others that the study goes on to ask for."""
    spec = source.problem.spec
    most = min(caps.POPULATION, caps.POPULATION_BYTES // spec.row_bytes)
    caps.require_between("The number of designs", len(designs), 1, most)
    count = study.most_evaluations if isinstance(study, ToleranceStudy) else len(designs)
    settings = replace(
        given,
        algorithm=STUDY,
        code=None,
        population=min(count, MOST_MEMBERS),
        subpopulations=1,
        batch=count,
        surrogate=False,
        asynchronous=False,
        timeout=given.timeout or source.problem.declared_timeout,
        stop=replace(given.stop, evaluations=count),
    )
    data = RunData(designs, {"initial": DataOrigin.of_designs(designs)})
    return RunRequest(source, settings, given, data, constants=dict(constants or {}), study=study)


def admissible(initial: Floats, problem: Problem) -> tuple[Floats, list[str]]:
    """Those of the user's designs that may be evaluated, and a warning about any others."""
    if not len(initial) or not (admissibility := problem.admissibility()):
        return initial, []
    designs, violation = admissibility.check_given(initial)
    if not len(rejected := np.flatnonzero(violation) + 1):
        return designs, []
    why = "are no candidates" if problem.spec.candidates else "cannot be repaired"
    return designs[violation == 0], [
        f"Initial designs that break a limit on the variables, or {why}, are left "
        f"out: number {listed(map(str, rejected))}."
    ]


def complete_settings(spec: Spec, given: Settings, is_program: bool = False) -> Settings:
    """Fill in the algorithm's defaults, and check that the settings suit it and the problem."""
    kind = UsersMethod if given.code else algorithm_type(given.algorithm)
    if given.has_islands:
        given = _in_rounds_without_surrogate(given)
    given = decide(given, is_program, spec.vectorized)
    population = given.population or kind.default_population
    parts = given.subpopulations or _default_parts(kind, population, given)
    settings = replace(given, population=population, subpopulations=parts)
    _check_memory(spec, settings)
    algorithm = kind(spec, settings)
    # Every option is stored, so that a run goes on unchanged if a later version's defaults differ.
    options = msgspec.json.decode(msgspec.json.encode(algorithm.options))
    settings = replace(settings, options=settings.options | options)
    require_focusable(spec, settings)
    caps.require_between("subpopulations", parts, 1, population)
    _check_sizes(settings, algorithm.fewest_members, algorithm.breeds_apart)
    if settings.asynchronous and not kind.can_run_async:
        *able, last = (name for name, each in ALGORITHMS.items() if each.can_run_async)
        raise InputError(
            f"{settings.algorithm} cannot run with --async. Use {', '.join(able)} or {last}."
        )
    return _with_migration(settings, algorithm.shuffles_everyone)


def _default_parts(kind: type[SearchMethod[Any]], population: int, given: Settings) -> int:
    if not given.has_islands:
        return kind.default_subpopulations(population)
    islands = kind.default_islands(population, given)
    asks_for_migrants = given.migrants or given.migration in ("ring", "all")
    return max(2, islands) if asks_for_migrants else islands


def _in_rounds_without_surrogate(given: Settings) -> Settings:
    """The settings of a run on islands, which can have no others."""
    option = "--epoch" if given.epoch > 1 else "--migration"
    if given.asynchronous:
        raise InputError(f"--async has no rounds, so it cannot be used with {option}. Drop one.")
    if given.surrogate or given.batch:
        raise InputError(
            f"The surrogate (--surrogate, --batch) cannot be used with {option}. Drop one."
        )
    return replace(given, asynchronous=False, surrogate=False)


def _with_migration(settings: Settings, shuffles_everyone: bool) -> Settings:
    """Fill in what passes between the islands, if there are any."""
    if not settings.has_islands:
        return settings
    migration = settings.migration or DEFAULT_MIGRATION
    migrants = settings.migrants
    members = settings.population // settings.subpopulations
    if migration == "none" and migrants:
        raise InputError("With --migration none there are no migrants. Drop one.")
    if migrants > members:
        raise InputError(
            f"An island has {members} members, so it cannot send {migrants}. "
            "Use fewer --migrants, or a larger population."
        )
    is_whole_shuffle = migration == "shuffle" and shuffles_everyone
    if not (migrants or is_whole_shuffle or migration == "none"):
        migrants = math.ceil(members / MEMBERS_PER_MIGRANT)
    return replace(settings, migration=migration, migrants=migrants)


def require_focusable(spec: Spec, settings: Settings) -> None:
    """Refuse a focus that cannot be read, or that the algorithm would not follow."""
    if Filters(spec, settings.focus, "focus") and (
        settings.algorithm != "auto" or settings.has_islands
    ):
        raise InputError(
            "Only the algorithm auto, without islands (--epoch), can follow a focus. Drop one."
        )


def _check_memory(spec: Spec, settings: Settings) -> None:
    most = caps.POPULATION_BYTES // spec.row_bytes
    caps.require_between(
        f"With {len(spec.variables):,} variables, the batch", settings.batch, 0, most
    )
    if settings.population > most:
        raise InputError(
            f"With {len(spec.variables):,} variables the population can be at most {most:,}, "
            f"not {settings.population:,}: it must fit in a message."
        )
    if settings.epoch > (most := caps.ROUND_BYTES // (spec.row_bytes * settings.population)):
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
