"""Evaluated designs for tests of the parts that take them."""

import numpy as np


def scored(spec, X, F, G, first_id=0):
    """The designs as a population, with these objectives and constraints in the user's signs."""
    results = np.hstack([F, G])
    status = spec.status_of(results, is_cut_short=False)
    return spec.scored(first_id + np.arange(len(X)), X, status, results)


def evaluated(problem, X, first_id=0):
    return scored(problem.spec, X, *problem.evaluate(X), first_id)
