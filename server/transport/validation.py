"""Checks the shapes and values in a client's report, after the codec has checked its types."""

import numpy as np

from paretolab.common.pareto.population import Evaluations
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.codec import ProtocolError
from paretolab.common.protocol.orders import Batch, OrderResult
from paretolab.common.util.arrays import Floats


def check_report(report: OrderResult, spec: Spec, space: Space) -> None:
    _require(0 <= report.seconds < 1e9, "an impossible duration")
    for proposal in report.proposals:
        _check_designs(proposal.X, space)
    for outcome in report.outcomes:
        _check_batch(outcome.batch, spec, space)
        if outcome.survivors:
            members = outcome.survivors.members
            _check_rows(members, spec, space)
            violation = spec.population(members).violation
            _require(np.array_equal(members.violation, violation), "wrong violations")


def _check_batch(batch: Batch, spec: Spec, space: Space) -> None:
    _check_rows(batch, spec, space)
    _require((batch.ids >= 0).all(), "invalid ids")
    _require(len(set(batch.ids.tolist())) == len(batch) > 0, "no ids, or repeated ones")
    durations = batch.seconds
    _require(durations.shape == batch.ids.shape, "durations of the wrong shape")
    _require(((durations >= 0) & (durations < 1e9)).all(), "an impossible duration")
    explained = sorted(failure.id for failure in batch.failures)
    _require(explained == sorted(batch.ids[batch.failed].tolist()), "unexplained failures")


def _check_rows(rows: Evaluations, spec: Spec, space: Space) -> None:
    ids, X, F, G = rows.arrays
    _check_designs(X, space)
    _require(ids.shape == (len(X),), "invalid ids")
    _require(F.shape == (len(X), len(spec.objectives)), "objectives of the wrong shape")
    _require(G.shape == (len(X), spec.blank(0).G.shape[1]), "constraints of the wrong shape")
    if not (np.isfinite(F).all() and np.isfinite(G).all()):
        is_whole = np.isfinite(F).all(axis=1) | np.isposinf(F).all(axis=1)
        is_result = spec.usable(F, G) & ~np.isinf(G).any(axis=1)
        _require((is_whole & (is_result | rows.failed)).all(), "values that are not numbers")


def _check_designs(X: Floats, space: Space) -> None:
    _require(X.ndim == 2 and X.shape[1] == len(space), "designs of the wrong shape")
    _require(space.contains(X), "designs outside the bounds")


def _require(holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise ProtocolError(f"a report with {otherwise}")
