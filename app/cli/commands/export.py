"""`export`."""

import contextlib
import io
import itertools
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO, cast

import click

from paretolab.cli import options
from paretolab.common.errors import InputError
from paretolab.common.util.files import replacing

FORMATS = ("csv", "json")


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@click.option(
    "--what",
    type=click.Choice(["front", "non-dominated", "all"]),
    default="front",
    show_default=True,
    help="The front, every non-dominated point found, or all evaluations.",
)
@click.option(
    "--format", "form", type=click.Choice(FORMATS), help="[default: as --out ends, or csv]"
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="A .csv or .json file.  [default: standard output]",
)
def export(folder: Path, what: str, form: str | None, out: Path | None) -> None:
    """Write the designs of the run in DIR as CSV or JSON. The run may still be going on.

    \b
    Example:
      paretolab export results --what all --out evaluations.csv
    """
    from paretolab.io.export import table_of, write_csv, write_json
    from paretolab.server.storage.store import Store

    form = _format_of(out, form) if out else form
    if not out and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    with replacing(out) if out else _spooled() as file, Store.for_reading(folder) as store:
        header, rows = table_of(store, what)
        first = list(itertools.islice(rows, 1))
        if form == "json":
            write_json(file, header, itertools.chain(first, rows))
        else:
            write_csv(file, store.header().spec, header, itertools.chain(first, rows))
    if not first and store.counters.evaluations:
        click.echo("No design is feasible. To see the others, add --what all.", err=True)


@contextlib.contextmanager
def _spooled() -> Iterator[TextIO]:
    """Standard output by way of a file: while a pager held the run open, its log would grow."""
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as file:
        yield cast(TextIO, file)
        file.seek(0)
        shutil.copyfileobj(file, sys.stdout)
        sys.stdout.flush()


def _format_of(out: Path, wanted: str | None) -> str:
    ending, allowed = out.suffix.lower().lstrip("."), [wanted] if wanted else FORMATS
    if ending not in allowed:
        endings = " or ".join(f".{each}" for each in allowed)
        raise InputError(f"--out must end in {endings}, and {out.name} does not. Rename it.")
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent}. Create it, or choose another --out.")
    return ending
