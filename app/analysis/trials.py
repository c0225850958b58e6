"""Tells which rows of a tolerance study are which: the trials, their samples, and the probes."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import MOST_TRIALS, ToleranceStudy

GOAL = 0.99  # the share that should pass
GIVEN, PROPOSAL, PROBE = "given design", "proposal", "probe"


class ToleranceTrials:
    """A study's results so far. A trial's first row is its nominal design, and samples follow."""

    def __init__(self, spec: Spec, study: ToleranceStudy, designs: Iterable[Population]) -> None:
        self.spec = spec
        self.study = study
        everything = join([spec.empty_population(), *designs])
        self._designs = everything[np.argsort(everything.ids)]
        numbers, places = np.divmod(self._designs.ids, study.stride)
        is_in_trial = places < study.trial_size
        self._trials = [self._designs[is_in_trial & (numbers == n)] for n in range(MOST_TRIALS)]

    @classmethod
    def of(cls, store: Store) -> "ToleranceTrials | None":
        """Those of a run, if it is a tolerance study."""
        header = store.header()
        if not isinstance(header.study, ToleranceStudy):
            return None
        return cls(header.spec, header.study, map(header.spec.population, store.records.batches()))

    def _is_whole(self, trial: Population) -> bool:
        return len(trial) == self.study.trial_size

    @property
    def given(self) -> Population | None:
        """The given design's trial, once it is whole. A part could favour the quick evaluations."""
        return self._trials[0] if self._is_whole(self._trials[0]) else None

    @cached_property
    def best_attempt(self) -> Population | None:
        """Of the whole trials of other designs, that in which most samples pass."""
        return max(filter(self._is_whole, self._trials[1:]), key=_passing, default=None)

    @cached_property
    def proposal(self) -> Population | None:
        """The best attempt, if it reaches the goal and the given design does not."""
        given, best = self.given, self.best_attempt
        return best if given and best and _passing(given) < GOAL <= _passing(best) else None

    @cached_property
    def worst_sample(self) -> int | None:
        """The id of the given design's sample that is furthest beyond a limit, or nearest to one.

        If no limit tells the samples apart, the first objective does. A failed one has no results.
        """
        trial = self._trials[0]
        samples = trial[(trial.ids > 0) & ~trial.failed]
        if not samples:
            return None
        excess = np.nan_to_num(self.spec.excess(samples.G), nan=-np.inf)
        telling = excess[:, (excess != excess[0]).any(axis=0)]
        badness = telling.max(axis=1) if telling.size else samples.F[:, 0]
        return int(samples.ids[badness.argmax()])

    def named(self) -> dict[str, int]:
        """The ids of the given design, its worst sample and the proposal, as far as they exist."""
        ids = {GIVEN: 0}
        if self.worst_sample is not None:
            ids["worst sample"] = self.worst_sample
        if self.proposal:
            ids[PROPOSAL] = int(self.proposal.ids[0])
        return ids

    def with_files(self) -> Population:
        """The named designs, and that of a trial under way, which may become the proposal."""
        under_way = [each for each in self._trials if each and not self._is_whole(each)]
        nominal = [each.ids[0] // self.study.stride * self.study.stride for each in under_way]
        is_wanted = np.isin(self._designs.ids, [*self.named().values(), *nominal])
        return self._designs[is_wanted & ~self._designs.failed]

    def role_of(self, id: int) -> str:
        """What a row is, such as "proposal" or "sample of proposal"."""
        number, place = divmod(id, self.study.stride)
        if place >= self.study.trial_size:
            return PROBE
        design = f"attempt {number}" if number else GIVEN
        if self.proposal and self.proposal.ids[0] == id - place:
            design = PROPOSAL
        return f"sample of {design}" if place else design


def _passing(trial: Population) -> float:
    return float(trial.feasible[1:].mean())
