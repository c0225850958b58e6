"""`optimize` and `load`."""

import datetime
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from paretolab.analysis.failures import failure_warning
from paretolab.analysis.trust import describe_front
from paretolab.common.errors import InputError
from paretolab.common.loading.study_guard import stop_if_loading
from paretolab.common.settings import Settings, read_settings
from paretolab.common.util.text import printable
from paretolab.result import Result, make_result
from paretolab.run import launch
from paretolab.run.configure import RunRequest, open_request
from paretolab.server.storage.store import Store
from paretolab.view.data.kept import missing_files
from paretolab.view.data.written import discarded_files
from paretolab.view.progress import watching_from_python
from paretolab.view.write import write_views

_DEFAULT = Settings()
_LOG = logging.getLogger("paretolab")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped `optimize`. `result` has the front so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"stopped after {result.evaluations} evaluations")
        self.result = result


def optimize(
    problem: object,
    *,
    algorithm: str = _DEFAULT.algorithm,
    options: Mapping[str, Any] | None = None,
    evaluations: int | None = None,
    population: int | None = None,
    archive: int = _DEFAULT.archive,
    seed: int = _DEFAULT.seed,
    clients: int = 0,
    out: str | os.PathLike[str] | None = None,
    subpopulations: int | None = None,
    epoch: int = _DEFAULT.epoch,
    asynchronous: bool | None = None,
    generations: int | None = None,
    max_time: float | str | datetime.timedelta | None = None,
    until: str | datetime.datetime | datetime.time | None = None,
    target: str | None = None,
    stall: int | None = None,
    timeout: float | None = None,
    retries: int = _DEFAULT.retries,
    noisy: bool = False,
    initial: Any = None,
    dask: Any = None,
    surrogate: bool | None = None,
    batch: int | None = None,
    reuse: Any = None,
    bind: str | None = None,
    token: str | None = None,
    announce: bool = True,
    callback: Callable[[Result], object] | None = None,
    progress: bool = True,
    lab: str | None = None,
) -> Result:
    """Find the Pareto front of a `Problem`, a pymoo problem, a built-in name or a file.

    The budget is 10,000 evaluations unless `evaluations`, `generations`, `max_time` or `until`
    says otherwise. `max_time` is in seconds, or text such as "90m"; `until` is a local time such as
    "07:00", or a date and time.

    `clients=0` evaluates in this process and `clients=n` in n others; `dask` takes a
    `distributed.Client` or a scheduler's address, and `bind` serves the PCs that join. `lab` is the
    address of a standing lab, to which the run is submitted. With `out`, the run is kept in that
    folder and the same call continues it. `callback` gets the result so far after each round, and
    ends the run by returning a true value. docs/reference.md describes every argument.
    """
    stop_if_loading(problem)
    settings = read_settings(locals())
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function of the result so far, not {callback!r}.")
    if lab is not None:
        if not isinstance(lab, str) or clients or dask is not None or bind or callback:
            raise InputError(
                'lab takes an address, such as "192.168.1.20:5555". The run is then the lab\'s, so '
                "leave out clients, dask, bind and callback."
            )
        with open_request(problem, settings, initial, reuse) as request:
            return _optimize_in_lab(request, lab, token, None if out is None else Path(out))
    if token is not None and not bind:
        raise InputError('A token is for serving a lab. Add bind="0.0.0.0:5555", or leave it out.')
    backend = launch.Backend(clients or None if bind else clients, dask, bind, token, announce)
    with (
        open_request(problem, settings, initial, reuse) as request,
        launch.start(request, backend, None if out is None else Path(out)) as launched,
    ):
        for warning in launched.run.warnings:
            _LOG.warning(printable(warning))
        if launched.lan and launched.run.has_work:
            print(launched.lan.invitation(), flush=True)
        with watching_from_python(local=not launched.lan, shown=progress) as watcher:
            outcome = launched.execute(watcher, callback)
        result = outcome.result
        written = write_views(launched.run.store, result.contents.found)
        complaints = ["\n".join(failure_warning(launched.run.store)), *written.complaints]
        complaints += outcome.no_effect
        complaints += missing_files(launched.run.store, result.ids.tolist(), outcome.interrupted)
        complaints += discarded_files(outcome.written)
    _log_findings(result, complaints)
    if result.ending is None or written.interrupted:
        raise Interrupted(result)
    return result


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
    for remark in describe_front(result.contents.on_trust, result.ids.tolist()):
        _LOG.info(printable(remark))
    for complaint in filter(None, complaints):
        _LOG.warning(printable(complaint))


def load(folder: str | os.PathLike[str]) -> Result:
    """The result in a run folder, finished or not. None of the problem's code is run."""
    with Store.for_reading(Path(folder)) as store:
        header = store.header()
        domains = [variable.domain for variable in header.spec.variables]
        return make_result(store, header, store.final_designs(), domains)
