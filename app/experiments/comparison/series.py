"""One algorithm on one problem, as a PC runs it for any seed."""

import contextlib
import logging
import re
import signal
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from paretolab.common.errors import ParetolabError, RunError
from paretolab.common.pareto.population import Population
from paretolab.common.pareto.subset_selection import thin
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol import codec
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats
from paretolab.engines.backend import Backend
from paretolab.engines.servers_slot import repairing_apart
from paretolab.experiments.comparison.baselines import Baseline
from paretolab.experiments.runs.problem import Outcome
from paretolab.request import RunRequest, study_request
from paretolab.run import launch
from paretolab.run.driver import RunEnd, drive
from paretolab.server.search.search import Search
from paretolab.server.storage.run_header import RunData
from paretolab.server.storage.study import Sweep
from paretolab.sources.resolve import Source, open_stored

# The shares of the budget at which a run's front is kept, besides the last. Most change is early.
STAGES = (0.0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.6)
PROBE_RETRIES = 2
MOST_PROBED = 20  # of a problem's objectives and constraints


@dataclass(frozen=True)
class PackedProblem:
    """A problem with its files. Each use loads it anew, so no run sees what another has left."""

    bundle: Bundle
    packed_spec: bytes
    origin: str

    @property
    def spec(self) -> Spec:
        """Its declarations."""
        spec: Spec = codec.unpack(self.packed_spec, Spec)
        return spec

    @contextlib.contextmanager
    def opened(self) -> Iterator[Source]:
        """It stays loaded in the block."""
        with open_stored(self.bundle, self.spec, self.origin) as source, repairing_apart(source):
            yield source


def evaluated(source: Source, design: Floats) -> Population:
    """One design, evaluated as in a run. There is no row if that fails."""
    request = study_request(source, Sweep(), design[None], Settings(retries=PROBE_RETRIES))
    with contextlib.suppress(RunError), launch.start(request, Backend(0), None) as launched:
        found = _to_its_end(launched).result.contents.found.population
        return found[~found.failed]
    return source.problem.spec.empty_population()


@dataclass(frozen=True)
class SearchSeries:
    """Each of its runs goes the same way as a call of `optimize`."""

    key: str
    title: str
    problem: PackedProblem
    settings: Settings  # complete, but for the seed
    baseline: Baseline | None = None

    def run(self, seed: int) -> Outcome:
        """Its minimised front, and the earlier ones by stage, with their numbers of evaluations."""
        try:
            with self.problem.opened() as source:
                return self._run(source, replace(self.settings, seed=seed))
        except ParetolabError as error:
            raise RunError(f"In the run of {self.title}:\n{error}") from None

    def _run(self, source: Source, settings: Settings) -> Outcome:
        data = RunData(source.problem.spec.no_designs())
        request = RunRequest(source, settings, settings, data, generator=self.baseline)
        started = time.perf_counter()
        with launch.start(request, Backend(0), None) as launched:
            launched.run.inspects = False
            search = launched.run.design_source
            assert isinstance(search, Search)
            stages = _Stages(search)
            search.call_after_rounds(stages.after_round)
            end = _to_its_end(launched)
        if end.no_result:
            raise end.no_result.error()
        front = end.result.contents.found.front
        return {
            "front": front.F,
            "design": front.X[:1],
            "seconds": np.array(time.perf_counter() - started - stages.seconds),
            "evaluations": np.array(float(end.result.evaluations)),
            "failures": np.array(float(end.result.failures)),
            "stages": np.array(stages.evaluations, dtype=float),
            **{f"stage {number}": F for number, F in enumerate(stages.fronts)},
        }


class _Stages:
    """Keeps the front at the end of the first round that reaches each stage."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._due = [share * (search.stopping.budget or 0) for share in STAGES]
        self.evaluations: list[int] = []
        self.fronts: list[Floats] = []
        self.seconds = 0.0  # that this has taken

    def after_round(self) -> bool:
        search = self._search
        reached = sum(due <= search.spent for due in self._due) - len(self.fronts)
        if reached:
            started = time.perf_counter()
            F = search.archive.peek().F
            # Choosing among them as at the run's end would take ten times as long.
            self.fronts += [F[thin(F, search.archive.size)]] * reached
            self.evaluations += [search.spent] * reached
            self.seconds += time.perf_counter() - started
        return False


def _to_its_end(launched: launch.Launch) -> RunEnd:
    log = logging.getLogger("paretolab")
    was_disabled = log.disabled
    log.disabled = True  # the notices of hundreds of runs would bury those of the study
    try:
        end = drive(launched, contextlib.nullcontext(), has_views=False)
    finally:
        log.disabled = was_disabled
    if end.state == "interrupted":
        signal.raise_signal(signal.SIGINT)  # it was meant for the study around this run
        raise KeyboardInterrupt
    return end


@dataclass(frozen=True)
class ProblemProbe:
    """A problem's values for one random design, which any sound PC gives alike."""

    problem: PackedProblem
    names: Sequence[str]

    @classmethod
    def of(cls, problem: PackedProblem, label: str, place: int) -> "ProblemProbe":
        """`place` is the problem's among the others, and keeps their names apart."""
        results = ["failed", *(each.name for each in problem.spec.judged[:MOST_PROBED])]
        names = (f"{name} of {label} ({place}.{column})" for column, name in enumerate(results))
        # Without the signs that would make a comparison of it.
        return cls(problem, [re.sub(r"[^\w ().:/-]", "_", name)[-100:] for name in names])

    def values(self, rng: np.random.Generator) -> Sequence[float]:
        """Whether the design has failed, and its objectives and constraints. A lacking one is 0."""
        with self.problem.opened() as source:
            spec = source.problem.spec
            X = Space(spec.variables).sample(1, rng)
            if admissibility := source.problem.admissibility():
                X = admissibility.first_designs(X, rng)
            found = evaluated(source, X[0])
        count = len(self.names) - 1
        if not found:
            return [1.0] + [0.0] * count
        return [0.0, *np.nan_to_num(spec.results_of(found)[0, :count]).tolist()]
