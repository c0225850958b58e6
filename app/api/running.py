"""Carries out what a call from Python asks for, here or in a lab, and logs how it goes."""

import logging
import os
from pathlib import Path
from typing import Any

from paretolab.analysis.checked_pcs import open_doubts
from paretolab.analysis.failures import failure_warning
from paretolab.analysis.focus import describe_empty_focus
from paretolab.analysis.trust import describe_front
from paretolab.common.errors import InputError
from paretolab.common.util.text import printable
from paretolab.engines.backend import Backend
from paretolab.request import RunRequest
from paretolab.result import Result, make_result
from paretolab.run import launch
from paretolab.run.driver import drive
from paretolab.run.lifecycle import Callback
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.storage.store import Store
from paretolab.view.data.kept import missing_files
from paretolab.view.data.written import discarded_files
from paretolab.view.progress import watching_from_python

_LOG = logging.getLogger("paretolab")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM has stopped a run, which has been saved if it has a folder.

    Args:
        result: The `Result` so far, which is kept as the attribute `result`.
    """

    def __init__(self, result: Result) -> None:
        super().__init__(f"stopped after {result.evaluations} evaluations")
        self.result = result


def backend_of(
    clients: int,
    dask: Any,
    bind: str | None,
    token: str | None,
    announce: bool,
    lab: str | None,
    callback: Callback | None = None,
) -> Backend:
    """From the arguments that have these names in `optimize`."""
    has_engine = clients or dask is not None or bind or callback
    if lab is not None and (not isinstance(lab, str) or has_engine):
        raise InputError(
            'lab takes an address, such as "192.168.1.20:5555". The run is then the lab\'s, so '
            "leave out clients, dask, bind and callback."
        )
    if token is not None and not bind and lab is None:
        raise InputError('A token is for serving a lab. Add bind="0.0.0.0:5555", or leave it out.')
    if bind and not clients:  # 0 is only the default then
        return Backend(None, dask, bind, token, announce)
    return Backend(clients, dask, bind, token, announce, lab)


def carry_out(
    request: RunRequest,
    backend: Backend,
    out: str | os.PathLike[str] | None,
    progress: bool,
    callback: Callback | None = None,
) -> Result:
    """Run it to its end, and log what its caller should know."""
    folder = None if out is None else Path(out)
    if backend.lab is not None:
        return _optimize_in_lab(request, backend.lab, backend.token, folder)
    with launch.start(request, backend, folder) as launched:
        store = launched.run.store
        for warning in launched.run.warnings:
            _LOG.warning(printable(warning))
        end = drive(launched, watching_from_python(not launched.lan, shown=progress), callback)
        complaints = ["\n".join(failure_warning(store)), *end.views.complaints]
        complaints += [*open_doubts(Findings.of(store)), *end.outcome.no_effect]
        complaints += missing_files(store, end.result.ids.tolist(), end.outcome.interrupted)
        complaints += discarded_files(end.outcome.written)
    if end.state == "failed" and end.no_result:
        if end.no_result.reason and end.result.failures == end.result.evaluations:
            raise end.no_result.error()
        # Programs rely on getting the empty result, and any designs that stopped at a constraint.
        complaints.append(end.no_result.text)
    _log_findings(end.result, complaints)
    if end.state == "interrupted":
        raise Interrupted(end.result)
    return end.result


def _optimize_in_lab(request: RunRequest, lab: str, token: str | None, out: Path | None) -> Result:
    from paretolab.lab.fetching import warnings_about
    from paretolab.lab.optimizing import optimize_in_lab

    for warning in (*request.source.problem.loading_warnings, *request.warnings):
        _LOG.warning(printable(warning))
    with Store.for_reading(optimize_in_lab(request, lab, token, out)) as store:
        domains = [*request.source.problem.variables.values()]
        result = make_result(store, store.header(), store.final_designs(), domains)
        complaints = warnings_about(store, result.ids.tolist())
    _log_findings(result, complaints)
    return result


def _log_findings(result: Result, complaints: list[str]) -> None:
    complaints += describe_empty_focus(result.contents.header, result.contents.found.front)
    for remark in describe_front(result.contents.on_trust, result.ids.tolist()):
        _LOG.info(printable(remark))
    for complaint in filter(None, complaints):
        _LOG.warning(printable(complaint))
