"""`remeasure`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from paretolab.cli import options
from paretolab.common.util.text import printable

if TYPE_CHECKING:
    from paretolab.engines.backend import Backend


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@click.option(
    "--repeats",
    type=click.IntRange(2, 10_000),
    default=5,
    show_default=True,
    metavar="N",
    help="Evaluations of each design.",
)
@options.limit_option
@options.study_engine_options
def remeasure(
    folder: Path, repeats: int, filters: tuple[str, ...], backend: "Backend", dashboard: str | None
) -> None:
    """Evaluate the front of the noisy run in DIR again, for means with their errors.

    They go to remeasured.csv and into the report. It evaluates where that run did, but --dask and
    --lab must be given again.

    \b
    Example:
      paretolab remeasure results --repeats 10 --limit "mass <= 5"
    """
    from paretolab.cli import running
    from paretolab.common.util.text import counted
    from paretolab.server.storage.store import Store
    from paretolab.studies.remeasure import open_repeats

    with Store.for_reading(folder, quick=True) as store:
        header = store.header()
    with open_repeats(folder, repeats, filters) as (request, out):
        count = len(request.data.initial) // repeats
        click.echo(f"Evaluating {counted(count, 'design')} {repeats} times each.")
        running.start(request, out, backend, dashboard, like=header.placement)
    for line in _write(folder):
        click.echo(printable(line))


def _write(folder: Path) -> list[str]:
    from paretolab.analysis.remeasured import means_of
    from paretolab.common.util.text import counted
    from paretolab.io.export import write_table
    from paretolab.server.storage.store import Store
    from paretolab.view.write import write_views

    with Store.for_reading(folder) as store:
        spec = store.header().spec
        found = store.final_designs()
        write_table(store, "remeasured", folder / "remeasured.csv")
        means = means_of(store, spec, found.front)
        written = write_views(store, found)
    count = counted(len(means.designs), "design")
    dominated = int(means.dominated.sum())
    broken = int((~means.designs.feasible).sum())
    lines = [
        f"Means of {count}, with their errors: {folder / 'remeasured.csv'}",
        f"By their means, {dominated} are dominated and {broken} are infeasible.",
    ]
    if written.paths:
        lines.append(f"To look at: {written.paths[0]}")
    return [*lines, *written.complaints]
