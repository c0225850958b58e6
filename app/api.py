"""`optimize` and `load`."""

import datetime
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paretolab.analysis.failures import failure_warning
from paretolab.analysis.focus import describe_empty_focus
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
    algorithm: object = _DEFAULT.algorithm,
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
    constants: Mapping[str, float | str | bool] | None = None,
    focus: str | Sequence[str] | None = None,
    hints: Any = None,
) -> Result:
    """Find the Pareto front of a `Problem`, a pymoo problem, a built-in name or a file.

    The budget is 10,000 evaluations unless `evaluations`, `generations`, `max_time` or `until`
    says otherwise. `max_time` is in seconds, or text such as "90m"; `until` is a local time such as
    "07:00", or a date and time.

    `algorithm` is a name, or a gest-api generator, which then suggests every design.

    `clients=0` evaluates in this process and `clients=n` in n others; `dask` takes a
    `distributed.Client` or a scheduler's address, and `bind` serves the PCs that join. `lab` is the
    address of a standing lab, to which the run is submitted. With `out`, the run is kept in that
    folder and the same call continues it. `callback` gets the result so far after each round, and
    ends the run by returning a true value. `constants` gives some of the problem's
    constants other values for this run.

    `focus` spends the budget on the designs that pass some filters, such as ["mass <= 3"]. `hints`
    are results of a cheaper or an earlier version of the problem, which guide the search and never
    stand on the front. docs/reference.md describes every argument.
    """
    stop_if_loading(problem)
    generator = None if isinstance(algorithm, str | None) else algorithm
    settings = read_settings(locals() | ({} if generator is None else {"algorithm": None}))
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function of the result so far, not {callback!r}.")
    destination = Destination.of(locals())
    if lab is not None and generator is not None:
        raise InputError(
            "A generator runs in this process, so its run cannot be handed to a standing lab. "
            'Serve the PCs from here instead, with bind="0.0.0.0:5555".'
        )
    with open_request(problem, settings, initial, reuse, constants, generator, hints) as request:
        return carry_out(request, destination)


@dataclass(frozen=True)
class Destination:
    """Where a call from Python has its designs evaluated and kept, and who watches."""

    backend: launch.Backend
    lab: str | None
    out: Path | None
    callback: Callable[[Result], object] | None
    progress: bool

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Destination":
        """From the call's arguments, by their names in `optimize`."""
        clients, bind, lab, out = (given[name] for name in ("clients", "bind", "lab", "out"))
        callback = given.get("callback")
        has_engine = clients or given["dask"] is not None or bind or callback
        if lab is not None and (not isinstance(lab, str) or has_engine):
            raise InputError(
                'lab takes an address, such as "192.168.1.20:5555". The run is then the lab\'s, so '
                "leave out clients, dask, bind and callback."
            )
        if given["token"] is not None and not bind and lab is None:
            raise InputError(
                'A token is for serving a lab. Add bind="0.0.0.0:5555", or leave it out.'
            )
        backend = launch.Backend.of({**given, "clients": clients or None if bind else clients})
        return cls(backend, lab, None if out is None else Path(out), callback, given["progress"])


def carry_out(request: RunRequest, where: Destination) -> Result:
    """Do what a call from Python has asked for, and log what its caller should know."""
    if where.lab is not None:
        return _optimize_in_lab(request, where.lab, where.backend.token, where.out)
    with launch.start(request, where.backend, where.out) as launched:
        for warning in launched.run.warnings:
            _LOG.warning(printable(warning))
        if launched.lan and launched.run.has_work:
            print(launched.lan.invitation(), flush=True)
        with watching_from_python(local=not launched.lan, shown=where.progress) as watcher:
            outcome = launched.execute(watcher, where.callback)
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
    complaints += describe_empty_focus(result.contents.header, result.contents.found.front)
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
