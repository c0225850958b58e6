"""What a search is given."""

from dataclasses import dataclass

from paretolab.common.pareto.population import Population
from paretolab.common.problem.admissibility import Admissibility
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats


@dataclass(frozen=True)
class SearchInputs:
    """All that a search depends on besides its results. None of it changes while it runs."""

    spec: Spec
    settings: Settings
    initial: Floats  # the user's designs, which are evaluated first
    reused: Population  # designs that are known already
    admissibility: Admissibility | None
    true_front: Floats | None  # for a target that is a distance from it

    @classmethod
    def of(
        cls,
        problem: Problem,
        settings: Settings,
        initial: Floats | None = None,
        reused: Population | None = None,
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
        )
