"""`client`."""

from typing import Any

import click

from paretolab.cli import options


@click.command()
@click.argument("server", metavar="HOST:PORT")
@options.token_option
@click.option(
    "--slots", type=int, metavar="N", help="Evaluations at once.  [default: one per core]"
)
@click.option("--once", is_flag=True, help="Exit when a run ends.")
@click.option("--name", help="How the server shows this PC.  [default: its host name]")
@click.option(
    "--give-up",
    type=click.FloatRange(min=1),
    metavar="SECONDS",
    help="Exit after this long without a server.  [default: never]",
)
def client(server: str, **given: Any) -> None:
    """Lend this PC to the server at HOST:PORT, for run after run.

    It may start before the server. It runs whatever code the token's holder sends.

    \b
    Example:
      paretolab client 192.168.1.20:5555 --token TOKEN
    """
    from paretolab.cli.commands.run_client import run_client

    run_client(server, **given)
