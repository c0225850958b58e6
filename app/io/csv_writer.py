"""Writes designs as CSV: floats read back exactly, and text stays text in a spreadsheet."""

import contextlib
import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from paretolab.common.errors import RunError
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.server.search.checkpoint import FinalDesigns

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def cell(value: object) -> str:
    # Text that already looks protected gets an apostrophe too, so that reading back is certain.
    if isinstance(value, str) and value.lstrip(" '").startswith(FORMULA_STARTS):
        return f"'{value}"
    return str(value)


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` only once it is complete."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise RunError(
            f"Cannot write {path} ({error.strerror}). Close any program that has it open, "
            "check the folder and the free disk space, and run the command again."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def by_objectives(spec: Spec, designs: Population) -> Population:
    return designs[np.lexsort((designs.F * spec.signs).T[::-1])]


def write_front(folder: Path, spec: Spec, final: FinalDesigns) -> None:
    with replacing(folder / "front.csv") as file:
        write_csv(file, spec.names, spec.to_external(by_objectives(spec, final.front)))
    closest, path = final.least_violating, folder / "least_violating.csv"
    if not len(closest):
        path.unlink(missing_ok=True)
        return
    rows = zip(spec.to_external(closest), closest.violation.tolist(), strict=True)
    with replacing(path) as file:
        header = [*spec.names, "feasible", "violation"]
        write_csv(file, header, ([*row, False, violation] for row, violation in rows))
