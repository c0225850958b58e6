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
    from paretolab.run.configure import RunRequest
    from paretolab.run.launch import Launch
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

    backend, out = launch.Backend.of(given), out or _new_folder(request.name)
    if given.get("lab"):
        if backend.bind or backend.dask or backend.clients is not None or given.get("dashboard"):
            raise InputError("With --lab, leave out --clients, --bind, --dask and --dashboard.")
        _in_lab(request, out, given["lab"], backend.token)
        return
    with (
        open_dashboard(given.get("dashboard")) as dashboard,
        launch.start(request, backend.or_as_before(like) if like else backend, out) as launched,
    ):
        follow(launched, dashboard)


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
    from paretolab.view import progress
    from paretolab.view.dashboard.launcher import LAST_FETCH_SECONDS
    from paretolab.view.write import write_views

    run, lan = launched.run, launched.lan
    assert run.store.folder
    note_latest(run.store.folder)
    click.echo(summary.opening(run))
    if dashboard:
        dashboard.show(run.store.folder)
        click.echo(dashboard.invitation())
    if lan and run.has_work:
        click.echo(lan.invitation())
    with progress.watching(local=not (lan or launched.backend.dask)) as watcher:
        outcome = launched.execute(watcher)
    if dashboard:
        dashboard.announce_end()
    written = write_views(run.store, outcome.result.contents.found)
    click.echo(summary.closing(run, outcome, written))
    if not outcome.result.ending or written.interrupted:
        raise click.Abort
    if dashboard:
        dashboard.close(LAST_FETCH_SECONDS)
