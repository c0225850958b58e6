"""DE in which a trial competes with its own parent only: NSDE, MNSDE and the four MDEAs."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from paretolab.common.algorithms import operators
from paretolab.common.algorithms.base import gather_survivors
from paretolab.common.algorithms.de.base import (
    DifferentialEvolution,
    Options,
    OptionsT,
    Rate,
    Scale,
)
from paretolab.common.algorithms.task import AlgorithmState, Offspring, Subpopulation, Task
from paretolab.common.pareto.dominance import dominates, no_worse
from paretolab.common.pareto.population import Population
from paretolab.common.util.arrays import Mask


class OneToOne(DifferentialEvolution[OptionsT]):
    """A trial that wins against its parent takes its place."""

    @property
    def survives_in_group(self) -> bool:
        return True

    def wins(self, trials: Population, parents: Population) -> Mask:
        """Which trials replace their parents."""
        return dominates(trials, parents)

    def survive(self, task: Task, children: Population) -> Subpopulation:
        members = task.group.members
        rows = task.group.targets[task.position : task.position + len(children)]
        won = self.wins(children, members[rows])
        return replace(task.group, members=members.replaced(rows[won], children[won]))

    def merge(self, state: AlgorithmState, offsprings: Sequence[Offspring]) -> AlgorithmState:
        return AlgorithmState(gather_survivors(offsprings))


class Nsde(OneToOne[Options]):
    """Lee's NSDE, in which a trial must dominate its parent."""

    summary = "DE in which a trial replaces its parent only by dominating it (Lee)"
    options_type = Options


class Mnsde(Nsde):
    """Lee's MNSDE, in which a winning trial is a donor within its own generation."""

    summary = "nsde, with each winner a donor at once, within its own generation (Lee)"

    @classmethod
    def default_subpopulations(cls, population: int) -> int:
        return 1

    def batch_size(self, task: Task) -> int:
        """Targets up to the first whose donor may be replaced by a trial before it.

        Those trials do not depend on each other, so evaluating them together gives exactly what
        updating one by one would.
        """
        donors = self.donor_rows(task, len(task.group.members), self.rng(task))
        targets = task.group.targets[task.position :]  # consecutive rows
        donors = donors[:, task.position :]
        must_wait = np.flatnonzero(((donors >= targets[0]) & (donors < targets)).any(axis=0))
        return min(int(must_wait[0]) if len(must_wait) else len(targets), task.size - task.done)


class Mdea(OneToOne[OptionsT]):
    """Otieno and Adeyemo's MDEA, in which a trial need only be no worse than its parent."""

    default_population = 300

    def wins(self, trials: Population, parents: Population) -> Mask:
        return no_worse(trials, parents)


class Mdea1Options(Options, frozen=True):
    """The paper's settings for rand/1/bin."""

    F: Scale = 0.3
    CR: Rate = 0.2


class Mdea2Options(Mdea1Options, frozen=True):
    """The paper's settings for rand/2/bin."""

    strategy: operators.Strategy = "rand/2"


class Mdea3Options(Options, frozen=True):
    """The paper's settings for rand/1/exp."""

    F: Scale = 0.9
    CR: Rate = 0.95
    crossover: operators.Crossover = "exp"


class Mdea4Options(Mdea3Options, frozen=True):
    """The paper's settings for rand/2/exp."""

    strategy: operators.Strategy = "rand/2"


class Mdea1(Mdea[Mdea1Options]):
    """MDEA with rand/1/bin."""

    summary = "rand/1/bin; a trial survives if better or equal (Otieno and Adeyemo)"
    options_type = Mdea1Options


class Mdea2(Mdea[Mdea2Options]):
    """MDEA with rand/2/bin."""

    summary = "mdea1 with rand/2/bin"
    options_type = Mdea2Options


class Mdea3(Mdea[Mdea3Options]):
    """MDEA with rand/1/exp."""

    summary = "mdea1 with rand/1/exp"
    options_type = Mdea3Options


class Mdea4(Mdea[Mdea4Options]):
    """MDEA with rand/2/exp."""

    summary = "mdea1 with rand/2/exp"
    options_type = Mdea4Options
