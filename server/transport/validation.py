"""Checks the shapes and values in a client's report, after the codec has checked its types."""

import numpy as np
from msgspec.structs import astuple

from paretolab.common import caps
from paretolab.common.pareto.population import Population
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.codec import ProtocolError
from paretolab.common.protocol.orders import OrderResult
from paretolab.common.record import Arrays, DataPoints, Evaluations, Status
from paretolab.common.util.arrays import Floats, Indices, all_finite, any_of


def check_report(report: OrderResult, spec: Spec, space: Space) -> None:
    """Raise `ProtocolError` unless the report is one that a sound client could make."""
    _require(0 <= report.seconds < 1e9, "an impossible duration")
    for proposal in report.proposals:
        _check_designs(proposal.X, space)
    for outcome in report.outcomes:
        _check_batch(outcome.batch, spec, space)
        if outcome.survivors:
            _check_members(outcome.survivors.members, spec, space)


def _check_batch(batch: Evaluations, spec: Spec, space: Space) -> None:
    _check_designs(batch.X, space)
    rows = (len(batch.X),)
    _require(batch.ids.shape == rows, "ids of the wrong shape")
    ids = batch.ids.tolist()
    _require(len(set(ids)) == len(ids) > 0 and min(ids) >= 0, "no ids, or invalid ones")
    _require(batch.cases.shape == rows and not any_of(batch.cases), "cases, which its ids tell")
    _require(not batch.provenance, "a provenance, which only the server may give")
    _require(len(batch.attachments) in (0, *rows), "too few or too many attachments")
    _require(len(batch.arrays) in (0, *rows), "too few or too many arrays")
    for arrays in batch.arrays:
        _check_arrays(arrays)
    durations = batch.seconds
    _require(durations.shape == rows, "durations of the wrong shape")
    _require(all(0 <= each < 1e9 for each in durations.tolist()), "an impossible duration")
    _require(len(set(batch.names)) == len(batch.names) <= caps.VALUES, "invalid names")
    _require(batch.values.shape == (*rows, len(batch.names)), "values of the wrong shape")
    _require(batch.status.shape == rows, "a status of the wrong shape")
    for case, call_spec in enumerate(spec.call_specs):
        own = batch.ids % spec.calls == case if spec.cases else slice(None)
        _check_status(batch.status[own], batch.columns(call_spec.result_names)[own], call_spec)
    if batch.failures or any_of(batch.status):
        explained = sorted((failure.id, failure.case) for failure in batch.failures)
        failed = sorted((id, 0) for id in batch.ids[batch.failed].tolist())
        _require(explained == failed, "unexplained failures")


def _check_arrays(arrays: Arrays) -> None:
    whole = [each for each in arrays.values() if isinstance(each, DataPoints)]
    _require(len(whole) == len(arrays) <= caps.ARRAYS, "invalid arrays")
    _require(sum(map(len, whole)) <= caps.POINTS, "too many points")
    for each in whole:
        _require(len(each.values) == 8 * len(each) > 0, "an array that is cut short")
        _require(len(each.axis) in (0, len(each.values)), "an axis of the wrong length")


def _check_status(status: Indices, results: Floats, spec: Spec) -> None:
    _require(status.shape == (len(results),), "a status of the wrong shape")
    if any_of(status) or not all_finite(results):
        fits = (status == Status.FAILED) | (status == spec.status_of(results, is_cut_short=True))
        _require(fits.all(), "values that do not fit their status")


def _check_members(members: Population, spec: Spec, space: Space) -> None:
    _check_designs(members.X, space)
    count = len(members.X)
    for array, usual in zip(astuple(members), astuple(spec.empty_population()), strict=True):
        _require(array.shape == (count, *usual.shape[1:]), "survivors of the wrong shape")
    results = spec.results_of(members)
    _check_status(members.status, results, spec)
    scored = spec.scored(members.ids, members.X, members.status, results)
    _require(np.array_equal(members.F, scored.F), "objectives that do not fit their status")
    _require(np.array_equal(members.violation, scored.violation), "wrong violations")


def _check_designs(X: Floats, space: Space) -> None:
    _require(X.ndim == 2 and X.shape[1] == len(space), "designs of the wrong shape")
    _require(space.contains(X), "designs outside the bounds")


def _require(holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise ProtocolError(f"a report with {otherwise}")
