"""The steps of a tolerance study: a trial of the given design, and the search for one nearby."""

from dataclasses import dataclass

import numpy as np

from paretolab.analysis.trials import GOAL
from paretolab.common.algorithms.task import rng_for
from paretolab.common.pareto.population import Population
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.space import latin_hypercube
from paretolab.common.util.arrays import Floats
from paretolab.server.storage.study import CORRECTIONS, ToleranceStudy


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


@dataclass(frozen=True)
class ToleranceSteps:
    """Gives a study's designs beyond its first trial."""

    study: ToleranceStudy
    problem: Problem
    seed: int

    def after(self, results: Population) -> Floats | None:
        """The designs that follow from all the results so far, or None if the study is over."""
        number = (len(results) - 1) // self.study.stride
        X = self._next(results[number * self.study.stride :], number)
        if X is None:
            return None
        bounds = np.array([(each.lower, each.upper) for each in self.problem.spec.variables]).T
        return self.problem.as_evaluated(X.clip(*bounds))

    def _next(self, since: Population, number: int) -> Floats | None:
        """`since` are the results from the start of the trial with this number."""
        from paretolab.studies.tolerance.nearest_design import (
            NearestDesign,  # scipy is slow to import
        )

        study = self.study
        trial = since[: study.trial_size]
        later = since[study.trial_size :]
        samples = trial[1:]
        is_mendable = (~samples.feasible & ~samples.lacks_objectives).any()
        if not later and (samples.feasible.mean() >= GOAL or not is_mendable):
            return None
        if samples.lacks_objectives.all():
            return None
        nearest = NearestDesign(study, self.problem.spec, trial, half_widths(study, trial.X[0]))
        if not later:
            return nearest.probes()
        count = 2 * len(study.movable) * study.critical
        probes = later[:count]
        corrections = later[count:]
        if (design := nearest.after(probes, corrections)) is None:
            return None
        if len(corrections) < CORRECTIONS * study.critical:
            return np.asarray(design + nearest.offsets)
        return trial_designs(study, design, self.seed, number + 1)
