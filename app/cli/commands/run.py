"""`run`, `server` and `resume`."""

from pathlib import Path
from typing import Any

import click

from paretolab.cli import options

clients_option = click.option(
    "--clients",
    type=int,
    metavar="N",
    help="One-slot clients to start; 0 evaluates in this process.  [default: one per core]",
)
dashboard_option = click.option(
    "--dashboard",
    is_flag=False,
    flag_value="127.0.0.1",
    metavar="[HOST:PORT]",
    help="Serve a live page about the run.  [without a value: 127.0.0.1:8765]",
)


@click.command()
@click.argument("problem")
@clients_option
@options.search_options
@options.out_option
@dashboard_option
@options.dask_option
def run(problem: str, clients: int | None, dask: str | None, **rest: Any) -> None:
    """Optimise PROBLEM on this machine.

    PROBLEM is a built-in name, file.py, file.py:name or file.toml.

    \b
    Example:
      paretolab run cantilever --evaluations 10000 --out results
    """
    from paretolab.cli.commands.launch import Backend, start

    start(problem, Backend(clients=clients, dask=dask), **rest)


@click.command()
@click.argument("problem")
@click.option(
    "--bind",
    metavar="HOST:PORT",
    default="0.0.0.0:5555",
    show_default=True,
    help="Where clients connect.",
)
@options.token_option
@options.search_options
@options.out_option
@dashboard_option
def server(problem: str, bind: str, token: str | None, **rest: Any) -> None:
    """Optimise PROBLEM on the PCs that join, and print the line to paste on each.

    \b
    Example:
      paretolab server beam.py --evaluations 5000 --out results
    """
    from paretolab.cli.commands.launch import Backend, start

    start(problem, Backend(bind=bind, token=token), **rest)


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@options.stop_options
@clients_option
@click.option("--bind", metavar="HOST:PORT", help="Serve the lab's PCs from this address.")
@options.token_option
@options.dask_option
@dashboard_option
def resume(
    folder: Path,
    clients: int | None,
    bind: str | None,
    token: str | None,
    dask: str | None,
    dashboard: str | None,
    **stop: Any,
) -> None:
    """Continue the run in DIR, or extend it with a larger budget.

    It goes on as it was last started, with its stored code. A stopping rule given here
    replaces its earlier value; a finished run that is extended drops its other rules.

    \b
    Example:
      paretolab resume results --evaluations 20000
    """
    from paretolab.cli.commands.launch import Backend, go_on

    go_on(folder, Backend(clients, dask, bind, token), dashboard, **stop)
