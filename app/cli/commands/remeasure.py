"""`remeasure`."""

from pathlib import Path
from typing import Any

import click

from paretolab.cli import options
from paretolab.common.util.text import printable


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
@options.clients_option
@options.bind_option
@options.token_option
@options.announce_option
@options.dask_option
@options.verbose_option
def remeasure(folder: Path, repeats: int, filters: tuple[str, ...], **given: Any) -> None:
    """Evaluate the front of the noisy run in DIR again, for means with their errors.

    They go to remeasured.csv and into the report. It runs where that run did.

    \b
    Example:
      paretolab remeasure results --repeats 10 --limit "mass <= 5"
    """
    from paretolab.formatting import counted
    from paretolab.run import launch
    from paretolab.run.remeasure import start
    from paretolab.view import progress

    with start(folder, repeats, filters, launch.Backend.of(given)) as launched:
        count = len(launched.run.header.initial) // repeats
        click.echo(f"Evaluating {counted(count, 'design')} {repeats} times each.")
        if launched.lan:
            click.echo(launched.lan.invitation())
        with progress.watching(local=not (launched.lan or launched.backend.dask)) as watcher:
            result = launched.execute(watcher).result
    if not result.ending:
        click.echo("Interrupted. The same command continues it.")
        raise click.Abort
    for line in _write(folder, result.failures):
        click.echo(printable(line))


def _write(folder: Path, failures: int) -> list[str]:
    from paretolab.analysis.remeasured import means_of
    from paretolab.common.util.files import replacing
    from paretolab.formatting import counted
    from paretolab.io.export import write_csv
    from paretolab.rendering.tables import table_of
    from paretolab.server.storage.store import Store
    from paretolab.view.write import write_views

    with Store.for_reading(folder) as store:
        spec, found = store.header().spec, store.final_designs()
        table = table_of(store, "remeasured")
        with replacing(folder / "remeasured.csv") as file:
            write_csv(file, spec, table.header, table.rows)
        means, written = means_of(store, spec, found.front), write_views(store, found)
    count = counted(len(means.designs), "design")
    dominated, broken = int(means.dominated.sum()), int((~means.designs.feasible).sum())
    lines = [
        f"Means of {count}, with their errors: {folder / 'remeasured.csv'}",
        f"By their means, {dominated} are dominated and {broken} are infeasible.",
    ]
    if failures:
        lines.append(f"{counted(failures, 'evaluation')} failed, and the means leave them out.")
    if written.paths:
        lines.append(f"To look at: {written.paths[0]}")
    return [*lines, *written.complaints]
