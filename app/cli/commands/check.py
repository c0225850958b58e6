"""`check`."""

import contextlib
from pathlib import Path
from typing import Any

import click

from paretolab.cli import options
from paretolab.common.settings import read_settings
from paretolab.common.util.text import printable


@click.command()
@click.argument("problem")
@click.option(
    "--points",
    type=click.IntRange(1, 1000),
    default=3,
    show_default=True,
    metavar="N",
    help="Designs to try.",
)
@click.option(
    "--timeout",
    type=float,
    metavar="SECONDS",
    help="Count an evaluation as failed after this long.  [default: the problem's, or 60]",
)
@options.initial_option
@options.settings(["evaluations", "seed"])
def check(problem: str, points: int, initial: Path | None, **given: Any) -> None:
    """Evaluate a few designs of PROBLEM as a client would, and forecast the run.

    The exit status is 1 if no evaluation works.

    \b
    Example:
      paretolab check beam.py --evaluations 5000
    """
    from paretolab.check.diagnostics import diagnose
    from paretolab.run.configure import open_request

    with (
        open_request(problem, read_settings(given), initial) as request,
        contextlib.closing(diagnose(request, points)) as lines,
    ):
        for line in lines:
            click.echo(printable(line))
