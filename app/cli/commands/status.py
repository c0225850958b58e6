"""`status`."""

from pathlib import Path

import click

from paretolab.cli import options


@click.command()
@click.argument("folder", metavar="[DIR]", type=options.FOLDER, required=False)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, for scripts.")
def status(folder: Path | None, as_json: bool) -> None:
    """Show how the run in DIR stands: progress, front, clients and failures.

    Without DIR, it shows the run that you started last.

    \b
    Example:
      paretolab status results --json
    """
    import json

    import msgspec

    from paretolab.cli.console.status import describe
    from paretolab.cli.last_run import latest_run
    from paretolab.view.data.page_data import read_status

    folder = folder or latest_run()
    found = read_status(folder)
    if as_json:
        fields = {"folder": str(folder.resolve()), **msgspec.to_builtins(found)}
        click.echo(json.dumps(fields, indent=2))
    else:
        click.echo(describe(found, folder))
