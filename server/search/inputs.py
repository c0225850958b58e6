"""What a search is given."""

from dataclasses import dataclass
from typing import Protocol

from msgspec import Struct

from paretolab.common import caps
from paretolab.common.pareto.population import Population
from paretolab.common.problem.admissible.admissibility import Admissibility
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Origin
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats


class Suggester(Protocol):
    """Gives the designs in the place of an algorithm, and is told their results."""

    def begin(self) -> None:
        """Note that the results from before this start are believed."""

    def finalize(self) -> None:
        """Note that the run is over."""

    def suggest(self, first_id: int, count: int, is_idle: bool) -> Floats | None:
        """Up to `count` designs. `is_idle` says that no result is awaited. None means no more."""

    def ingest(self, results: Population) -> None:
        """Take evaluated designs."""


class Addition(Struct, frozen=True, eq=False):
    """Designs that the user has added to a run that had begun, with the ids set aside for them."""

    first_id: int
    X: Floats

    @property
    def end(self) -> int:
        """The id after its last."""
        return self.first_id + len(self.X)


@dataclass(frozen=True)
class SearchInputs:
    """All that a search depends on besides its results. None of it changes while it runs."""

    spec: Spec
    settings: Settings
    initial: Floats  # the user's designs, which are evaluated first
    reused: Population  # designs that are known already
    admissibility: Admissibility | None
    true_front: Floats | None  # for a target that is a distance from it
    suggester: Suggester | None = None  # the one part that has a state of its own
    additions: tuple[Addition, ...] = ()  # in the order of their ids
    hints: Population | None = None  # which guide the search, and are never results

    def origin_of(self, id: int) -> Origin:
        """How the design with this id came into the run."""
        if any(each.first_id <= id < each.end for each in self.additions):
            return Origin.ADDED
        return Origin.INITIAL if id < len(self.initial) else Origin.SEARCHED

    def before_addition(self, id: int) -> int:
        """How many ids there are from this one until the next that is set aside."""
        starts = (each.first_id for each in self.additions if each.first_id > id)
        return min(starts, default=id + caps.EVALUATIONS) - id

    @classmethod
    def of(
        cls,
        problem: Problem,
        settings: Settings,
        initial: Floats | None = None,
        reused: Population | None = None,
        suggester: Suggester | None = None,
    ) -> "SearchInputs":
        """`settings` must be complete."""
        spec = problem.spec
        return cls(
            spec=spec,
            settings=settings,
            initial=spec.no_designs() if initial is None else initial,
            reused=reused or spec.empty_population(),
            admissibility=problem.admissibility(),
            true_front=problem.true_front() if settings.stop.target else None,
            suggester=suggester,
        )
