"""`run`, `server` and `resume`."""

from pathlib import Path
from typing import Any

import click

from paretolab.cli import options, running
from paretolab.common.settings import read_settings


@click.command()
@click.argument("problem")
@options.out_option
@options.clients_option
@options.search_options
@options.constant_option
@options.initial_option
@options.reuse_option
@options.hints_option
@options.dashboard_option
@options.dask_option
@options.verbose_option
def run(problem: str, **given: Any) -> None:
    """Optimise PROBLEM on this machine.

    PROBLEM is a Python file that defines a problem (beam.py, or beam.py:NAME if it has several), a
    problem.toml that describes an external program, or a name from `paretolab list`.

    Most runs need only --out, and --evaluations or --until.

    \b
    Example:
      paretolab run beam.py --evaluations 200 --out results
    """
    _start(problem, **given)


@click.command()
@click.argument("problem")
@options.out_option
@options.listen_option
@options.token_option
@options.announce_option
@options.search_options
@options.constant_option
@options.initial_option
@options.reuse_option
@options.hints_option
@options.dashboard_option
@options.verbose_option
def server(problem: str, **given: Any) -> None:
    """Optimise PROBLEM on the PCs that join, and print the line to paste on each.

    PROBLEM is as for `paretolab run`. The server evaluates nothing itself, so start a client on
    this machine too if it should help.

    Most runs need only --out, and --until or --evaluations.

    \b
    Example:
      paretolab server beam.py --until 07:00 --out results
    """
    _start(problem, **given)


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@options.stop_options
@options.settings(["focus"])
@options.add_option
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

    The run uses its stored copy of your code, and evaluates where it did last time, but --dask must
    be given again. A count is the new total. A stopping rule that you give replaces the earlier one
    of its kind, and a finished run that is extended drops its other rules. --focus replaces the
    run's focus, and --focus "" ends it.

    \b
    Example:
      paretolab resume results --evaluations 400
    """
    from paretolab.run import launch
    from paretolab.run.steering import Steering
    from paretolab.sources.resolve import changed_since
    from paretolab.view.dashboard.launcher import open_dashboard

    stop, backend = read_settings(given).stop, launch.Backend.of(given)
    steering = Steering(given["focus"], given["add"], stop.has_count)
    with (
        open_dashboard(given["dashboard"]) as dashboard,
        launch.resume(folder, stop, backend, retry_failed, steering) as launched,
    ):
        if changed := changed_since(launched.run.source.bundle, launched.run.header.source):
            click.echo(f"Changed since the run began: {', '.join(changed)}. Using the stored copy.")
        running.follow(launched, dashboard)


def _start(problem: str, initial: Path | None, out: Path | None, **given: Any) -> None:
    from paretolab.request import open_request

    inputs = (initial, given["reuse"], given["constants"])
    with open_request(problem, read_settings(given), *inputs, hints=given["hints"]) as request:
        running.start(request, out, given)
