"""Carries out what a command asks for, here or in a lab, and says how it goes."""

import itertools
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from paretolab.cli.last_run import note_latest
from paretolab.common.errors import InputError
from paretolab.common.util.text import printable

if TYPE_CHECKING:
    from paretolab.request import RunRequest
    from paretolab.run.launch import Backend, Launch
    from paretolab.run.lifecycle import RunOutcome
    from paretolab.server.storage.header import RunHeader
    from paretolab.view.dashboard.launcher import Dashboard


def start(
    request: "RunRequest",
    out: Path | None,
    given: Mapping[str, Any],
    like: "RunHeader | None" = None,
) -> None:
    """Run it where the options say, or else where the run that it is `like` was started."""
    from paretolab.run import launch
    from paretolab.view.dashboard.launcher import open_dashboard

    backend, out = _backend(given), out or _new_folder(request.name)
    if given.get("lab"):
        _in_lab(request, out, given["lab"], backend.token)
        return
    with (
        open_dashboard(given.get("dashboard")) as dashboard,
        launch.start(request, backend.or_as_before(like) if like else backend, out) as launched,
    ):
        follow(launched, dashboard)


def run_without_summary(request: "RunRequest", out: Path, given: Mapping[str, Any]) -> None:
    """Run it to its end where the options say, and write no report."""
    from paretolab.lab.optimizing import optimize_in_lab
    from paretolab.run import launch

    backend = _backend(given)
    if given.get("lab"):
        click.echo(f"Submitting it to the lab at {given['lab']}.")
        optimize_in_lab(request, given["lab"], backend.token, out)
        return
    with launch.start(request, backend, out) as launched:
        outcome = _execute(launched)
    if outcome.interrupted or not outcome.result.ending:
        raise click.Abort


def _backend(given: Mapping[str, Any]) -> "Backend":
    from paretolab.run.launch import Backend

    backend = Backend.of(given)
    is_here = backend.bind or backend.dask or backend.clients is not None or given.get("dashboard")
    if given.get("lab") and is_here:
        raise InputError("With --lab, leave out --clients, --bind, --dask and --dashboard.")
    return backend


def _execute(launched: "Launch") -> "RunOutcome":
    from paretolab.view import progress

    if launched.lan and launched.run.has_work:
        click.echo(launched.lan.invitation())
    with progress.watching(local=not (launched.lan or launched.backend.dask)) as watcher:
        return launched.execute(watcher)


def _in_lab(request: "RunRequest", out: Path, address: str, token: str | None) -> None:
    from paretolab.lab.optimizing import optimize_in_lab
    from paretolab.run.summary import describe_study
    from paretolab.server.storage.store import Store

    for warning in (*request.source.problem.loading_warnings, *request.warnings):
        click.echo(printable(f"Warning: {warning}"))
    click.echo(f"Submitting it to the lab at {address}. Its folder will be {out}.")
    with Store.for_reading(optimize_in_lab(request, address, token, out)) as store:
        click.echo(f"Done: {store.counters.evaluations:,} evaluations; {store.counters.ending}.")
        click.echo(printable("\n".join(describe_study(store))))


def _new_folder(name: str) -> Path:
    stem = re.sub(r"[^\w-]", "_", name)[:60] + time.strftime("-%Y%m%d-%H%M%S")
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(folder for name in names if not (folder := Path("runs", name)).exists())


def follow(launched: "Launch", dashboard: "Dashboard | None") -> None:
    """Execute a run that is open, with its opening and closing lines."""
    from paretolab.run import summary
    from paretolab.view.dashboard.launcher import LAST_FETCH_SECONDS
    from paretolab.view.write import write_views

    run = launched.run
    assert run.store.folder
    note_latest(run.store.folder)
    click.echo(summary.opening(run))
    if dashboard:
        dashboard.show(run.store.folder)
        click.echo(dashboard.invitation())
    outcome = _execute(launched)
    if dashboard:
        dashboard.announce_end()
    written = write_views(run.store, outcome.result.contents.found)
    click.echo(summary.closing(run, outcome, written))
    if not outcome.result.ending or written.interrupted:
        raise click.Abort
    if dashboard:
        dashboard.close(LAST_FETCH_SECONDS)
