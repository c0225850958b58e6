"""`evaluate`."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING

import click

from paretolab.cli import options, running
from paretolab.common.util.text import printable

if TYPE_CHECKING:
    from paretolab.engines.backend import Backend


# A reused evaluation's id is negative, and so looks like an option.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@click.argument("id", type=click.IntRange(-(2**62), 2**62 - 1))
@click.option(
    "--out",
    type=options.FOLDER,
    metavar="FOLDER",
    help="Where to put its files.  [default: DIR/evaluated/ID]",
)
@options.bind_option
@options.lab_option
@options.token_option
@options.announce_option
@options.dask_option
@options.as_backend
def evaluate(folder: Path, id: int, out: Path | None, backend: "Backend") -> None:
    """Run the design ID of the run in DIR again, and keep all its files.

    It uses the stored code and decks, and leaves the run's results as they are. It runs on this
    machine, unless you give --bind, --lab or --dask.

    \b
    Example:
      paretolab evaluate results 17 --out chosen
    """
    from paretolab.studies.evaluate import evaluate_again

    run_study = None
    if backend.bind or backend.lab or backend.dask:
        run_study = functools.partial(running.run_without_summary, backend=backend)
    for line in evaluate_again(folder, id, out, run_study):
        click.echo(printable(line))
