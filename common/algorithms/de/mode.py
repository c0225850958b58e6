"""MODE and MODE-DE (Qu and Suganthan, 2010): DE offspring, NSGA-II survival."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from paretolab.common.algorithms.base import gather_survivors
from paretolab.common.algorithms.de.base import DifferentialEvolution, Options, Rate, Scale
from paretolab.common.algorithms.task import AlgorithmState, Offspring, Subpopulation, Task, rng_for
from paretolab.common.pareto.dominance import best_by_rank_and_crowding
from paretolab.common.pareto.population import Population, join
from paretolab.common.util.arrays import Floats

DIVERSITY_PERIOD = 5_000
DIVERSITY_DURATION = 1_000


class ModeOptions(Options, frozen=True):
    """The defaults of Qu and Suganthan's paper."""

    F: Scale = 0.35
    CR: Rate = 0.2


class Mode(DifferentialEvolution[ModeOptions]):
    """Parents and trials survive by rank, and then by crowding distance."""

    summary = "DE with survival by non-dominated sorting and crowding (Qu and Suganthan)"
    options_type = ModeOptions
    can_run_async = True

    def merge(self, state: AlgorithmState, offsprings: Sequence[Offspring]) -> AlgorithmState:
        if self.survives_in_group:
            return AlgorithmState(gather_survivors(offsprings))
        everyone = join([state.population, *(offspring.children for offspring in offsprings)])
        return AlgorithmState(
            everyone[best_by_rank_and_crowding(everyone, self.settings.population)]
        )

    def survive(self, task: Task, children: Population) -> Subpopulation:
        everyone = join([task.group.members, children])
        survivors = best_by_rank_and_crowding(everyone, len(task.group.members))
        return replace(task.group, members=everyone[survivors])


class ModeWithDiversity(Mode):
    """MODE in which random designs join the donors for a part of each period."""

    summary = "mode, with random donors mixed in for 1,000 of every 5,000 evaluations"
    can_run_async = False

    def donor_pool(self, task: Task) -> Floats:
        parents = task.group.members.X
        period, into_period = divmod(self.spent(task), DIVERSITY_PERIOD)
        if period == 0 or into_period >= DIVERSITY_DURATION:
            return parents
        # Seeded by the period alone, so every task draws the same vectors and none need travel.
        rng = rng_for(self.settings.seed, period, 0)
        return np.vstack([parents, self.space.sample(len(parents), rng)])
