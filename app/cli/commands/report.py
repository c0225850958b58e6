"""`report`."""

from pathlib import Path

import click

from paretolab.cli import options


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.html",
    help="Where to write it.  [default: DIR/report.html]",
)
def report(folder: Path, out: Path | None) -> None:
    """Write a self-contained web page about the run in DIR, finished or not.

    \b
    Example:
      paretolab report results
    """
    from paretolab.analysis.failures import why_no_result
    from paretolab.common.errors import InputError
    from paretolab.common.util.text import printable
    from paretolab.rendering import extras
    from paretolab.server.storage.store import Store
    from paretolab.view.data.liveness import is_live
    from paretolab.view.write import read_report

    extras.require("plotly", "The report")
    path = out or folder / "report.html"
    if path.suffix.lower() not in (".html", ".htm") or (out and not out.parent.is_dir()):
        raise InputError(f"--out takes an .html file in a folder that exists, not {path}.")
    live = is_live(folder)
    with Store.for_reading(folder) as store:
        found = read_report(store, live)
        no_result = why_no_result(store)
    found.write(path)
    click.echo(f"Wrote {path}")
    if no_result:
        click.echo(printable(f"Warning: the run has failed. {no_result.text}"))
