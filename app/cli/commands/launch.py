"""Conducts a run for the command line: engine, progress, summary and exit status."""

import contextlib
import itertools
import re
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from paretolab.cli.console import summary
from paretolab.cli.console.progress import watching
from paretolab.cli.last_run import note_latest
from paretolab.common.errors import InputError
from paretolab.common.util import platform
from paretolab.engines import lab
from paretolab.engines.factory import check_engine, choose_engine
from paretolab.io.initial_designs import read_initial
from paretolab.run.configure import make_settings, make_termination
from paretolab.run.lifecycle import Run, RunOutcome, open_run, reopen_run
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.transport.engine import Engine
from paretolab.server.transport.router import Router
from paretolab.sources.resolve import changed_since, open_source
from paretolab.view.dashboard.launcher import LAST_FETCH_SECONDS, Dashboard
from paretolab.view.write import write_views

GATHERING_SECONDS = 1.5


@dataclass(frozen=True)
class Backend:
    """Where the evaluations happen."""

    clients: int | None = None
    dask: str | None = None
    bind: str | None = None
    token: str | None = None

    def check(self) -> None:
        check_engine(self.clients or 0, self.dask)
        if self.bind and (self.dask or self.clients is not None):
            raise InputError("--bind serves other PCs, so leave out --clients and --dask.")


def start(
    problem: str,
    backend: Backend,
    initial: Path | None,
    out: Path | None,
    dashboard: str | None = None,
    **given: Any,
) -> None:
    backend.check()
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_source(problem))
        settings = make_settings(source.problem.spec, **given)
        designs = read_initial(initial, source.problem)
        # Bound first, so that a port in use leaves no folder behind.
        router, page = _listen(backend, stack), _open_dashboard(dashboard, stack)
        folder = out or _new_folder(source.problem.spec.name)
        run = stack.enter_context(open_run(source, settings, designs, folder))
        _conduct(run, backend, router, page)


def go_on(folder: Path, backend: Backend, dashboard: str | None = None, **stop: Any) -> None:
    backend.check()
    with contextlib.ExitStack() as stack:
        run = stack.enter_context(reopen_run(folder, make_termination(**stop)))
        if changed := changed_since(run.source.packed[0], run.header.source):
            click.echo(
                f"Changed since the run began: {', '.join(changed)}. "
                "The run goes on with its stored copy."
            )
        if backend == Backend(token=backend.token):
            backend = replace(backend, bind=run.header.bind, clients=run.header.clients)
        _conduct(run, backend, _listen(backend, stack), _open_dashboard(dashboard, stack))


def _listen(backend: Backend, stack: contextlib.ExitStack) -> tuple[Router, str] | None:
    if not backend.bind:
        return None
    router, lines = lab.listen(backend.bind, backend.token)
    stack.callback(router.close)
    return router, lines


def _open_dashboard(bind: str | None, stack: contextlib.ExitStack) -> Dashboard | None:
    return None if bind is None else stack.enter_context(contextlib.closing(Dashboard(bind)))


def _new_folder(name: str) -> Path:
    stem = re.sub(r"[^\w-]", "_", name)[:60] + time.strftime("-%Y%m%d-%H%M%S")
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(folder for name in names if not (folder := Path("runs", name)).exists())


def _conduct(
    run: Run, backend: Backend, listening: tuple[Router, str] | None, dashboard: Dashboard | None
) -> None:
    assert run.store.folder
    note_latest(run.store.folder)
    click.echo(summary.opening(run))
    if dashboard:
        dashboard.show(run.store.folder)
        click.echo(summary.dashboard(dashboard.address))
    outcome = _execute(run, backend, listening, dashboard)
    written = write_views(outcome.result)
    click.echo(summary.closing(run, outcome, written))
    if not outcome.result.ending or written.interrupted:
        raise click.Abort
    if dashboard:
        dashboard.close(LAST_FETCH_SECONDS)


def _execute(
    run: Run, backend: Backend, listening: tuple[Router, str] | None, dashboard: Dashboard | None
) -> RunOutcome:
    was_over = bool(run.search.ending)
    with contextlib.ExitStack() as stack:
        engine: Engine
        if listening:
            engine, quorum = listening[0], ClientQuorum(gathering_seconds=GATHERING_SECONDS)
            run.note_engine(str(engine.address), 0)
            if not was_over:
                click.echo(listening[1])
        else:
            default = 0 if backend.dask else platform.usable_cores()
            clients = default if backend.clients is None else backend.clients
            engine, quorum = choose_engine(run, clients, backend.dask)
            stack.callback(engine.close)
        with watching(local=not (listening or backend.dask)) as watcher:
            outcome = run.execute(engine, quorum, watcher)
        if dashboard:
            dashboard.announce_end()
        if listening and outcome.result.ending:
            # Clients that lost the server just as it finished are still waiting to hear so.
            listening[0].finish(linger=GATHERING_SECONDS if run.store.held_a_run else 0.3)
    return outcome
