"""Gives a study's designs beyond its first: for tolerances, a design nearby that holds them.

Each step follows from the results before it alone, so a resumed study takes the same ones.
"""

import numpy as np

from paretolab.common.algorithms.task import rng_for
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.space import latin_hypercube
from paretolab.common.util.arrays import Floats
from paretolab.server.storage.study import CORRECTIONS, Study, ToleranceStudy
from paretolab.studies.tolerance.findings import GOAL


def half_widths(study: ToleranceStudy, nominal: Floats) -> Floats:
    """How far each variable may lie from this design."""
    found = np.zeros(len(nominal))
    for each in study.deviations:
        found[each.column] = each.size * (abs(nominal[each.column]) if each.is_relative else 1)
    return found


def trial_designs(study: ToleranceStudy, nominal: Floats, seed: int, trial: int) -> Floats:
    """The nominal design, and then samples that are uniform within the tolerances."""
    shares = latin_hypercube(study.samples, len(nominal), rng_for(seed, trial, 0))
    return np.vstack([nominal, nominal + (2 * shares - 1) * half_widths(study, nominal)])


class StudyDriver:
    """The search's `Suggester` in a study."""

    def __init__(self, study: Study, problem: Problem, seed: int) -> None:
        self._study, self._problem, self._seed = study, problem, seed
        self._results = [problem.spec.empty_population()]
        self._has_begun = False

    def begin(self, reused: Population, earlier: Population, initial: int) -> None:
        """Take the results from before this start."""
        self.ingest(earlier)
        self._has_begun = True

    def finalize(self) -> None:
        """It has nothing to close."""

    def ingest(self, results: Population) -> None:
        """Take evaluated designs."""
        if isinstance(self._study, ToleranceStudy):
            self._results.append(results)

    def suggest(self, first_id: int, count: int, is_idle: bool) -> Floats | None:
        """The designs of the step that begins at this id, or None if the study is over."""
        study = self._study
        if not isinstance(study, ToleranceStudy):
            return None
        if not self._has_begun:
            return self._problem.spec.no_designs()
        results = join(self._results)
        results = results[np.unique(results.ids, return_index=True)[1]]
        number = (first_id - 1) // study.stride
        since = results[(results.ids >= number * study.stride) & (results.ids < first_id)]
        X = self._next(study, since, number)
        if X is None:
            return None
        bounds = np.array([(each.lower, each.upper) for each in self._problem.spec.variables]).T
        return self._problem.as_evaluated(X.clip(*bounds))

    def _next(self, study: ToleranceStudy, since: Population, number: int) -> Floats | None:
        """`since` are the results from the start of the trial with this number."""
        from paretolab.studies.tolerance.nearest_design import (
            NearestDesign,  # scipy is slow to import
        )

        trial, later = since[: study.trial_size], since[study.trial_size :]
        samples = trial[1:]
        is_mendable = (~samples.feasible & ~samples.lacks_objectives).any()
        if not later and (samples.feasible.mean() >= GOAL or not is_mendable):
            return None
        if samples.lacks_objectives.all():
            return None
        nearest = NearestDesign(study, self._problem.spec, trial, half_widths(study, trial.X[0]))
        if not later:
            return nearest.probes()
        count = 2 * len(study.movable) * study.critical
        probes, corrections = later[:count], later[count:]
        if (design := nearest.after(probes, corrections)) is None:
            return None
        if len(corrections) < CORRECTIONS * study.critical:
            return np.asarray(design + nearest.offsets)
        return trial_designs(study, design, self._seed, number + 1)
