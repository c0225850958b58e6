"""`export`."""

import contextlib
import io
import itertools
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TextIO, cast

import click

from paretolab.cli import options
from paretolab.common.errors import InputError
from paretolab.common.util.files import replacing
from paretolab.common.util.text import counted

if TYPE_CHECKING:
    from paretolab.analysis.choice import Candidates
    from paretolab.server.storage.store import Store

FORMATS = ("csv", "json")


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@click.option(
    "--what",
    type=click.Choice(["front", "non-dominated", "all", "remeasured"]),
    default="front",
    show_default=True,
    help="The front, every non-dominated point found, all evaluations, or the front's means.",
)
@options.limit_option
@click.option(
    "--weight",
    "weights",
    multiple=True,
    metavar="NAME=NUMBER",
    help="How much an objective matters; may be repeated. The others then count 0.",
)
@click.option("--best", type=click.IntRange(1), metavar="N", help="Write only the N best designs.")
@click.option(
    "--id", "ids", type=int, multiple=True, metavar="ID", help="Write this design; may be repeated."
)
@click.option(
    "--arrays", is_flag=True, help="Write the designs' arrays and curves, a row for each point."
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
def export(
    folder: Path,
    what: str,
    filters: tuple[str, ...],
    weights: tuple[str, ...],
    best: int | None,
    ids: tuple[int, ...],
    arrays: bool,
    form: str | None,
    out: Path | None,
) -> None:
    """Write the designs of the run in DIR as CSV or JSON. The run may still be going on.

    With --limit, --weight or --best, the best designs come first. --limit looks at every evaluated
    design, so it can give some that are not on the front.

    \b
    Example:
      paretolab export results --what all --out evaluations.csv
      paretolab export results --limit "sag <= 5" --weight mass=1 --best 1
    """
    from paretolab.analysis.choice import Preferences
    from paretolab.analysis.failures import describe_failures, has_result
    from paretolab.common.util.text import printable
    from paretolab.io import csv_writer
    from paretolab.io.export import write_csv, write_json
    from paretolab.rendering.tables import table_of, table_of_arrays, table_of_ids
    from paretolab.server.storage.store import Store

    if what == "all" and (weights or best):
        raise InputError("--what all keeps the order of the ids. Leave out --weight and --best.")
    if ids and (filters or weights or best):
        raise InputError("--id names its designs. Leave out --limit, --weight and --best.")
    if arrays and what == "remeasured":
        raise InputError("The means have no arrays. Leave out --what remeasured, or --arrays.")
    form = _format_of(out, form) if out else form
    if not out and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    with replacing(out) if out else _spooled() as file, Store.for_reading(folder) as store:
        preferences = None
        if filters or weights or best:
            preferences = Preferences(store.header().spec, filters, _weights(weights) or None)
        table = table_of_ids(store, what, ids) if ids else table_of(store, what, preferences)
        header, rows, candidates = table
        rows = itertools.islice(rows, best)
        first = list(itertools.islice(rows, 1))
        if filters and not first:
            _refuse_filters_on_arrays(store, filters)
        failures = "" if first or has_result(store) else describe_failures(store)
        rows = itertools.chain(first, rows)
        if arrays:
            header, rows, _ = table_of_arrays(store, (row[0] for row in rows))
        if form == "json":
            write_json(file, header, rows)
        elif arrays:
            csv_writer.write_csv(file, header, (["" if x is None else x for x in r] for r in rows))
        else:
            write_csv(file, store.header().spec, header, rows)
    # A script may read both streams as one, and must find only the table there.
    may_remark = bool(out) or sys.stderr.isatty()
    if first and may_remark and candidates and (remark := _remark_on(candidates)):
        click.echo(remark, err=True)
    elif failures:
        click.echo(printable(f"No evaluation has succeeded. {failures}"), err=True)
    elif not first and (filters or what == "remeasured" or store.counters.evaluations):
        click.echo(_why_none(what, bool(filters)), err=True)


def _refuse_filters_on_arrays(store: "Store", filters: tuple[str, ...]) -> None:
    """An array's column is blank, so no design passes a filter on it."""
    rows = (arrays for batch in store.records.batches() for arrays in batch.arrays)
    case_of = store.header().spec.vocabulary.case_of
    names = {each for name in next(filter(None, rows), {}) for each in (name, case_of(name)[0])}
    for text in filters:
        for name in names.intersection(re.findall(r"\w+", text) if "(" not in text else ()):
            raise InputError(
                f"{name} is an array, and a filter takes a column of numbers. Add "
                f"min({name}) or max({name}) to the outputs of a new run that has --reuse."
            )


def _remark_on(candidates: "Candidates") -> str:
    if candidates.off_front:
        return (
            f"Chosen among {counted(len(candidates.designs), 'design')} that no other within the "
            f"filters beats, of which the front lacks {candidates.off_front:,}."
        )
    if candidates.left_out:
        return (
            f"The front had no room for {counted(candidates.left_out, 'more design')} within the "
            "filters. To choose among those too, add --what non-dominated."
        )
    return ""


def _why_none(what: str, is_filtered: bool) -> str:
    if what == "remeasured" and is_filtered:
        return (
            "No design that was measured again meets the filters. Ease one, or leave out "
            "--what remeasured to choose among the single values of all designs."
        )
    if what == "remeasured":
        return "No design has been measured again. Run paretolab remeasure first."
    if is_filtered and what == "all":
        return "No design meets the filters. Ease one."
    remedy = "To see the infeasible designs, use --what all, without --weight and --best."
    if is_filtered:
        return f"No design meets both the filters and the constraints. Ease a filter. {remedy}"
    return f"No design is feasible. {remedy}"


def _weights(pairs: tuple[str, ...]) -> dict[str, float]:
    try:
        return {pair.rpartition("=")[0].strip(): float(pair.rpartition("=")[2]) for pair in pairs}
    except ValueError:
        raise InputError("--weight takes an objective and a number, such as mass=2.") from None


@contextlib.contextmanager
def _spooled() -> Iterator[TextIO]:
    """Standard output by way of a file: while a pager held the run open, its log would grow."""
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as file:
        yield cast(TextIO, file)
        file.seek(0)
        shutil.copyfileobj(file, sys.stdout)
        sys.stdout.flush()


def _format_of(out: Path, wanted: str | None) -> str:
    ending = out.suffix.lower().lstrip(".")
    allowed = [wanted] if wanted else FORMATS
    if ending not in allowed:
        endings = " or ".join(f".{each}" for each in allowed)
        raise InputError(f"--out must end in {endings}, and {out.name} does not. Rename it.")
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent}. Create it, or choose another --out.")
    return ending
