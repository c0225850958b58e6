"""Evaluates a few stored designs again, to learn whether the problem still gives their results."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paretolab.common.algorithms.job import Job
from paretolab.common.pareto.dominance import front_of
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.record import IN_PROCESS, LOCAL_CLIENT, Evaluations, Provenance, Status
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.scheduling.agreement import (
    Difference,
    find_array_difference,
    find_difference,
    plainly_agree,
    unrepeatable_results,
    without_pcs_differences,
)
from paretolab.server.search.job_source import JobSource
from paretolab.server.storage.arrays import StoredArrays

DESIGNS, NOISY_DESIGNS = 5, 4
MOST_DESIGNS = 8  # if further ones have a choice that the others lack
ENDS_OF_FRONT = 3
REPEATS = 3  # of each design, where one evaluation cannot tell
# The ids lie this far beyond the run's and the probes', so that no late result is taken for theirs.
RECHECK_IDS = 2_000_000


class Sample(NamedTuple):
    """Stored results that are to be evaluated again."""

    rows: Evaluations
    first_look: int = 0  # how many of the first rows may settle it by agreeing; with 0, none may
    share: float = 0.0  # by which another PC's values may differ, if no change is seen


def choose_sample(spec: Spec, stored: Evaluations, noisy: bool, is_routine: bool = False) -> Sample:
    """The designs to evaluate again: the front's ends, and then those least like any chosen.

    With noise the front's values are lucky draws, so the choice goes by the variables alone.
    A check that `is_routine`, since no change is suspected, begins with a first look.
    """
    for status in (Status.OK, Status.STOPPED):
        if (stored.status == status).any():
            stored = stored[stored.status == status]
            break
    front = front_of(spec.population(stored.renumbered(np.arange(len(stored)))))
    space = Space(spec.variables)
    points = space.to_search(stored.X) / np.where(space.width > 0, space.width, 1)
    ends = [len(stored) - 1]
    if front and not noisy:
        ends = list(dict.fromkeys(front.ids[front.F.argmin(axis=0)].tolist()))[:ENDS_OF_FRONT]
    choices = np.setdiff1d(space.choices, space.places)  # every order would be a new one
    first = []
    if is_routine:
        first = _first_look(spec, stored, front.ids, points[:, choices], noisy)
    chosen = list(dict.fromkeys([*first, *ends]))
    while len(chosen) < MOST_DESIGNS:
        new_choices = sum(
            (~np.isin(points[:, column], points[chosen, column]) for column in choices),
            np.zeros(len(points)),
        )
        distances = np.min([np.linalg.norm(points - points[row], axis=1) for row in chosen], axis=0)
        is_enough = len(chosen) >= (NOISY_DESIGNS if noisy else DESIGNS)
        if not distances.any() or (is_enough and not new_choices.any()):
            break
        chosen.append(int(np.lexsort((distances, new_choices))[-1]))
    return Sample(stored[np.array(chosen)], len(first))


def _first_look(
    spec: Spec, stored: Evaluations, front: Indices, choices: Floats, noisy: bool
) -> list[int]:
    """The row that is likeliest to show a change, and one for each further choice on the front.

    Each material or solver has data of its own, of which another's results say nothing.
    """
    is_on_front = np.isin(np.arange(len(stored)), front)
    is_on_trust = np.array([each.is_on_trust for each in stored.provenance])
    # A factor that has changed does not show in a zero, and often not at a bound.
    zeros = (np.nan_to_num(stored.columns(spec.result_names)) == 0).sum(axis=1)
    bounds = np.array([(each.lower, each.upper) for each in spec.variables])
    at_bounds = (stored.X[:, :, None] == bounds).any(axis=2).sum(axis=1)
    latest_first = -np.arange(len(stored))
    order = np.lexsort((latest_first, at_bounds, is_on_front == noisy, zeros, is_on_trust))
    order_on_front = order[is_on_front[order]]
    chosen = [int(order[0])]
    while len(order_on_front) and len(chosen) < MOST_DESIGNS:
        is_covered = (choices[order_on_front, None] == choices[chosen]).any(axis=1)
        new_choices = (~is_covered).sum(axis=1)
        if not new_choices.any():
            break
        chosen.append(int(order_on_front[new_choices.argmax()]))
    return chosen


def _is_same_pc(first: Provenance, second: Provenance) -> bool:
    """As far as the clients' names tell. The run's own clients are one PC."""
    own = (LOCAL_CLIENT, IN_PROCESS)
    are_own = first.client.startswith(own) and second.client.startswith(own)
    return are_own or first.client == second.client


class Recheck(JobSource):
    """Issues the evaluations for some samples of stored results, and judges each sample.

    1. The designs of a first look are evaluated once, and `REPEATS` times if they differ or the run
       is noisy. If they plainly agree, the sample holds. A first look alone never refutes it.
    2. Otherwise each design of the sample is evaluated once, and the first twice.
    3. If those two differ, a design fails or the run is noisy, each is evaluated `REPEATS` times.
    """

    def __init__(
        self,
        spec: Spec,
        samples: Sequence[Sample],
        noisy: bool,
        end_of_ids: int,
        arrays: StoredArrays | None = None,
    ) -> None:
        """`arrays` has those of the samples and of the new results, if they have any."""
        self._arrays = arrays
        self._spec = spec
        self._noisy = noisy
        self.samples = [sample.rows for sample in samples]
        self._first_looks = [sample.first_look for sample in samples]  # 0 once it has not sufficed
        self._shares = [sample.share for sample in samples]
        self._ids = itertools.count(end_of_ids + RECHECK_IDS)
        self._open: dict[int, tuple[int, int]] = {}  # by id: the sample's number, and the row
        self._unissued: list[Job] = []
        self._results = [[list[Evaluations]() for _ in sample.ids] for sample in self.samples]
        for number in range(len(samples)):
            self._go_on(number)

    def _go_on(self, number: int) -> None:
        """Add the evaluations that a sample needs next, if any. None of its others is open."""
        sample = self.samples[number]
        results = self._results[number]
        if sample.failed.all():
            self._add(number, self._lacking(number, len(sample), 1))
            return
        if first_look := self._first_looks[number]:
            agrees = results[0] and plainly_agree(self._spec, sample, self._again(number))
            if agrees and not self._array_difference(number):
                return
            times = REPEATS if results[0] or self._noisy else 1
            if rows := self._lacking(number, first_look, times):
                self._add(number, rows)
                return
            self._first_looks[number] = 0
        rows = self._lacking(number, len(sample), 1)
        if self._noisy or self._needs_repeats(number):
            rows = self._lacking(number, len(sample), REPEATS)
        elif not results[0]:
            rows.append(0)
        self._add(number, rows)

    def _lacking(self, number: int, designs: int, times: int) -> list[int]:
        """The rows to evaluate, so that each of a sample's first designs is in that many times."""
        counts = enumerate(map(len, self._results[number][:designs]))
        return [row for row, count in counts for _ in range(times - count)]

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

    def stored_for(self, id: int) -> Evaluations:
        """The result that an open evaluation is to give again."""
        number, row = self._open[id]
        return self.samples[number][row : row + 1]

    def expects_failure(self, id: int) -> bool:
        """Whether this design is stored as a failure."""
        number, _ = self._open[id]
        return bool(self.samples[number].failed.all())

    def absorb(self, job: Job, results: Evaluations) -> None:
        """Take one result. A sample's last may call for more."""
        number, row = self._open.pop(job.first_id)
        stored = self.samples[number]
        share = self._shares[number]
        if share and not _is_same_pc(stored.provenance[row], results.provenance[0]):
            results = without_pcs_differences(self._spec, stored, row, results, share)
        self._results[number][row].append(results)
        if all(other != number for other, _ in self._open.values()):
            self._go_on(number)

    def _needs_repeats(self, number: int) -> bool:
        again = self._again(number)
        has_failure = any(repeats.failures for repeats in again)
        is_noisy = unrepeatable_results(self._spec, self.samples[number], again)
        return has_failure or bool(is_noisy.any())

    def _again(self, number: int) -> list[Evaluations]:
        """The new evaluations of each design that has any. Those are the sample's first."""
        return [Evaluations.joined(repeats) for repeats in self._results[number] if repeats]

    def designs_of(self, number: int) -> int:
        """How many of a sample's designs have been evaluated."""
        return len(self._again(number))

    def evaluations_of(self, number: int) -> int:
        """How many evaluations a sample has taken."""
        return sum(map(len, self._results[number]))

    def difference_in(self, number: int) -> Difference | None:
        """What shows that a sample's results no longer hold, once all is decided."""
        if self._first_looks[number]:
            return None
        difference = find_difference(self._spec, self.samples[number], self._again(number))
        return difference or self._array_difference(number)

    def _array_difference(self, number: int) -> Difference | None:
        stored = self.samples[number]
        if not self._arrays or not stored.arrays:
            return None

        def share_for(row: int, new: Provenance) -> float:
            return 0.0 if _is_same_pc(stored.provenance[row], new) else self._shares[number]

        again = self._again(number)
        return find_array_difference(self._spec, stored, again, self._arrays.read, share_for)
