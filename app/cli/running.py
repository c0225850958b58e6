"""Carries out what a command asks for, here or in a lab, and says how it goes."""

import itertools
import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from paretolab.cli.last_run import note_latest
from paretolab.common.errors import InputError
from paretolab.common.settings import Settings
from paretolab.common.util.text import printable

if TYPE_CHECKING:
    from paretolab.engines.backend import Backend
    from paretolab.experiments.runs.folder import Execution
    from paretolab.request import RunRequest
    from paretolab.run.launch import Launch
    from paretolab.server.loop import Watcher
    from paretolab.server.storage.run_header import Placement
    from paretolab.view.dashboard.launcher import Dashboard


def start(
    request: "RunRequest",
    out: Path | None,
    backend: "Backend",
    dashboard: str | None,
    like: "Placement | None" = None,
) -> None:
    """Run it where the options say, or else where the run that it is `like` was started."""
    from paretolab.run import launch
    from paretolab.view.dashboard.launcher import open_dashboard

    _require_lab_alone(backend, dashboard)
    out = out or new_folder(request.name)
    if backend.lab:
        _in_lab(request, out, backend.lab, backend.token)
        return
    with (
        open_dashboard(dashboard) as page,
        launch.start(request, backend.or_as_before(like) if like else backend, out) as launched,
    ):
        follow(launched, page)


def run_without_summary(request: "RunRequest", out: Path, backend: "Backend") -> None:
    """Run it to its end where the options say, and write no report."""
    from paretolab.lab.optimizing import optimize_in_lab
    from paretolab.run import launch
    from paretolab.run.driver import drive

    _require_lab_alone(backend, dashboard=None)
    if backend.lab:
        click.echo(f"Submitting it to the lab at {backend.lab}.")
        optimize_in_lab(request, backend.lab, backend.token, out)
        return
    with launch.start(request, backend, out) as launched:
        end = drive(launched, _watching(launched), has_views=False)
    if end.state == "interrupted" or end.outcome.interrupted:  # while its files were on their way
        raise click.Abort
    if end.no_result:
        raise end.no_result.error()


def execution_on(
    backend: "Backend", say: Callable[[str], object], settings: Settings
) -> "Execution":
    """Has whole runs made where the options say, with a command's progress."""
    from paretolab.experiments.runs.folder import Execution
    from paretolab.view import progress

    _require_lab_alone(backend, dashboard=None)
    return Execution(backend, say, progress.watching, settings)


def _require_lab_alone(backend: "Backend", dashboard: str | None) -> None:
    if backend.lab and (backend.is_chosen_here or dashboard):
        raise InputError("With --lab, leave out --clients, --bind, --dask and --dashboard.")


def _watching(launched: "Launch") -> AbstractContextManager["Watcher"]:
    from paretolab.view import progress

    return progress.watching(local=not (launched.lan or launched.backend.dask))


def _in_lab(request: "RunRequest", out: Path, address: str, token: str | None) -> None:
    from paretolab.analysis.failures import failure_warning
    from paretolab.lab.optimizing import optimize_in_lab
    from paretolab.server.storage.store import Store
    from paretolab.studies.summary import describe_study
    from paretolab.view.data.kept import missing_files

    for warning in (*request.source.problem.loading_warnings, *request.warnings):
        click.echo(printable(f"Warning: {warning}"))
    click.echo(f"Submitting it to the lab at {address}. Its folder will be {out}.")
    with Store.for_reading(optimize_in_lab(request, address, token, out)) as store:
        for line in failure_warning(store):
            click.echo(printable(line))
        click.echo(f"Done: {store.counters.evaluations:,} evaluations; {store.counters.ending}.")
        click.echo(printable("\n".join(describe_study(store))))
        for line in missing_files(store, store.final_designs().front.ids.tolist(), False):
            click.echo(printable(line))


def new_folder(name: str) -> Path:
    """One in runs/ that does not exist yet."""
    stem = re.sub(r"[^\w-]", "_", name)[:60] + time.strftime("-%Y%m%d-%H%M%S")
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(folder for name in names if not (folder := Path("runs", name)).exists())


def follow(launched: "Launch", dashboard: "Dashboard | None") -> None:
    """Take an open run to its end, with its opening and closing lines."""
    from paretolab.run import summary
    from paretolab.run.driver import drive
    from paretolab.view.dashboard.launcher import LAST_FETCH_SECONDS

    def announce_end(result: object) -> None:
        if dashboard:
            dashboard.announce_end()

    run = launched.run
    assert run.store.folder
    note_latest(run.store.folder)
    click.echo(summary.opening(run))
    if dashboard:
        dashboard.show(run.store.folder)
        click.echo(dashboard.invitation())
    end = drive(launched, _watching(launched), before_views=announce_end)
    click.echo(summary.closing(run, end))
    if end.state == "interrupted":
        raise click.Abort
    if dashboard:
        dashboard.close(LAST_FETCH_SECONDS)
    if end.no_result:
        raise end.no_result.error()
