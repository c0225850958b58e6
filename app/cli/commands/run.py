"""`run`, `server` and `resume`."""

import itertools
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from paretolab.cli import options
from paretolab.cli.last_run import note_latest
from paretolab.common.settings import read_settings

if TYPE_CHECKING:
    from paretolab.run.launch import Launch
    from paretolab.view.dashboard.launcher import Dashboard


@click.command()
@click.argument("problem")
@options.clients_option
@options.search_options
@options.initial_option
@options.reuse_option
@options.out_option
@options.dashboard_option
@options.dask_option
@options.verbose_option
def run(problem: str, **given: Any) -> None:
    """Optimise PROBLEM on this machine.

    PROBLEM is a built-in name, file.py, file.py:name or file.toml.

    \b
    Example:
      paretolab run cantilever --evaluations 10000 --out results
    """
    _start(problem, **given)


@click.command()
@click.argument("problem")
@options.listen_option
@options.token_option
@options.announce_option
@options.search_options
@options.initial_option
@options.reuse_option
@options.out_option
@options.dashboard_option
@options.verbose_option
def server(problem: str, **given: Any) -> None:
    """Optimise PROBLEM on the PCs that join, and print the line to paste on each.

    \b
    Example:
      paretolab server beam.py --evaluations 5000 --out results
    """
    _start(problem, **given)


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@options.stop_options
@click.option("--retry-failed", is_flag=True, help="First do the failed evaluations again.")
@options.clients_option
@options.bind_option
@options.token_option
@options.announce_option
@options.dask_option
@options.dashboard_option
@options.verbose_option
def resume(folder: Path, retry_failed: bool, **given: Any) -> None:
    """Continue the run in DIR, or extend it with a larger budget.

    It goes on as it was last started, with its stored code. A stopping rule given here
    replaces its earlier value; a finished run that is extended drops its other rules.

    \b
    Example:
      paretolab resume results --evaluations 20000
    """
    from paretolab.run import launch
    from paretolab.sources.resolve import changed_since
    from paretolab.view.dashboard.launcher import open_dashboard

    stop, backend = read_settings(given).stop, launch.Backend.of(given)
    with (
        open_dashboard(given["dashboard"]) as dashboard,
        launch.resume(folder, stop, backend, retry_failed) as launched,
    ):
        if changed := changed_since(launched.run.source.bundle, launched.run.header.source):
            click.echo(f"Changed since the run began: {', '.join(changed)}. Using the stored copy.")
        _follow(launched, dashboard)


def _start(problem: str, initial: Path | None, out: Path | None, **given: Any) -> None:
    from paretolab.run import configure, launch
    from paretolab.view.dashboard.launcher import open_dashboard

    backend = launch.Backend.of(given)
    with (
        configure.open_request(problem, read_settings(given), initial, given["reuse"]) as request,
        open_dashboard(given["dashboard"]) as dashboard,
        launch.start(request, backend, out or _new_folder(request.name)) as launched,
    ):
        _follow(launched, dashboard)


def _new_folder(name: str) -> Path:
    stem = re.sub(r"[^\w-]", "_", name)[:60] + time.strftime("-%Y%m%d-%H%M%S")
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(folder for name in names if not (folder := Path("runs", name)).exists())


def _follow(launched: "Launch", dashboard: "Dashboard | None") -> None:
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
