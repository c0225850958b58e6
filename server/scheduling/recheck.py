"""Evaluates a few stored designs again, to learn whether the problem still gives their results."""

import itertools
from collections.abc import Sequence

import numpy as np

from paretolab.common.algorithms.job import Job
from paretolab.common.pareto.dominance import front_of
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Evaluations, Status
from paretolab.server.scheduling.agreement import Difference, find_difference, unrepeatable_results
from paretolab.server.search.job_source import JobSource

DESIGNS, NOISY_DESIGNS = 5, 4
MOST_DESIGNS = 8  # if further ones have a choice that the others lack
ENDS_OF_FRONT = 3
REPEATS = 3  # of each design, where one evaluation cannot tell
# The ids lie this far beyond the run's and the probes', so that no late result is taken for theirs.
RECHECK_IDS = 2_000_000


def choose_sample(spec: Spec, stored: Evaluations, noisy: bool) -> Evaluations:
    """The designs to evaluate again: the front's ends, and then those least like any chosen.

    With noise the front's values are lucky draws, so the choice goes by the variables alone.
    """
    for status in (Status.OK, Status.STOPPED):
        if (stored.status == status).any():
            stored = stored[stored.status == status]
            break
    front = front_of(spec.population(stored.renumbered(np.arange(len(stored)))))
    chosen = [len(stored) - 1]
    if front and not noisy:
        chosen = list(dict.fromkeys(front.ids[front.F.argmin(axis=0)].tolist()))[:ENDS_OF_FRONT]
    space = Space(spec.variables)
    points = space.to_search(stored.X) / np.where(space.width > 0, space.width, 1)
    while len(chosen) < MOST_DESIGNS:
        new_choices = sum(
            (~np.isin(points[:, column], points[chosen, column]) for column in space.choices),
            np.zeros(len(points)),
        )
        distances = np.min([np.linalg.norm(points - points[row], axis=1) for row in chosen], axis=0)
        is_enough = len(chosen) >= (NOISY_DESIGNS if noisy else DESIGNS)
        if not distances.any() or (is_enough and not new_choices.any()):
            break
        chosen.append(int(np.lexsort((distances, new_choices))[-1]))
    return stored[np.array(chosen)]


class Recheck(JobSource):
    """Issues the evaluations for some samples of stored results, and judges each sample.

    Each design is evaluated once, and the first of a sample twice. If those two differ, a design
    fails or the run is noisy, all of that sample's designs are evaluated `REPEATS` times.
    """

    def __init__(
        self, spec: Spec, samples: Sequence[Evaluations], noisy: bool, end_of_ids: int
    ) -> None:
        self._spec = spec
        self.samples = samples
        self._ids = itertools.count(end_of_ids + RECHECK_IDS)
        self._open: dict[int, tuple[int, int]] = {}  # by id: the sample's number, and the row
        self._unissued: list[Job] = []
        self._results = [[list[Evaluations]() for _ in sample.ids] for sample in samples]
        for number, sample in enumerate(samples):
            rows = [*range(len(sample))]
            if sample.failed.all():
                self._add(number, rows)
            else:
                self._add(number, rows * REPEATS if noisy else [*rows, 0])

    def _add(self, number: int, rows: list[int]) -> None:
        for row in rows:
            id = next(self._ids)
            self._open[id] = (number, row)
            self._unissued.append(Job(self._spec, id, self.samples[number].X[row : row + 1]))

    @property
    def is_decided(self) -> bool:
        """Whether every evaluation that it needs is in."""
        return not self._open

    def issue(self, wanted: int = 0) -> list[Job]:
        """A job for each evaluation that has not been issued."""
        jobs = self._unissued
        self._unissued = []
        return jobs

    def expects_failure(self, id: int) -> bool:
        """Whether this design is stored as a failure."""
        number, _ = self._open[id]
        return bool(self.samples[number].failed.all())

    def absorb(self, job: Job, results: Evaluations) -> None:
        """Take one result. A sample's last may call for repeats."""
        number, row = self._open.pop(job.first_id)
        self._results[number][row].append(results)
        is_complete = all(other != number for other, _ in self._open.values())
        if is_complete and self._needs_repeats(number):
            counts = enumerate(map(len, self._results[number]))
            self._add(number, [row for row, count in counts for _ in range(REPEATS - count)])

    def _needs_repeats(self, number: int) -> bool:
        sample = self.samples[number]
        again = self._again(number)
        if sample.failed.all():
            return False
        has_failure = any(repeats.failures for repeats in again)
        return has_failure or bool(unrepeatable_results(self._spec, sample, again).any())

    def _again(self, number: int) -> list[Evaluations]:
        return [Evaluations.joined(repeats) for repeats in self._results[number]]

    def evaluations_of(self, number: int) -> int:
        """How many evaluations a sample has taken."""
        return sum(map(len, self._results[number]))

    def difference_in(self, number: int) -> Difference | None:
        """What shows that a sample's results no longer hold, once all is decided."""
        return find_difference(self._spec, self.samples[number], self._again(number))
