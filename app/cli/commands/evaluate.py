"""`evaluate`."""

from pathlib import Path

import click

from paretolab.cli import options
from paretolab.common.util.text import printable


# A reused evaluation's id is negative, and so looks like an option.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@click.argument("id", type=click.IntRange(-(2**62), 2**62 - 1))
@click.option(
    "--out",
    type=options.FOLDER,
    metavar="FOLDER",
    help="For its files.  [default: DIR/evaluated/ID]",
)
def evaluate(folder: Path, id: int, out: Path | None) -> None:
    """Run the design ID of the run in DIR again on this machine, and keep all its files.

    It uses the stored code and decks, and leaves the run's results as they are.

    \b
    Example:
      paretolab evaluate results 17 --out chosen
    """
    from paretolab.check.repeat import evaluate_again

    for line in evaluate_again(folder, id, out):
        click.echo(printable(line))
