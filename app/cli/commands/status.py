"""`status`."""

from pathlib import Path

import click

from paretolab.cli import options


@click.command()
@click.argument("folder", metavar="[DIR]", type=options.FOLDER, required=False)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, for scripts.")
def status(folder: Path | None, as_json: bool) -> None:
    """Show how the run in DIR stands: progress, front, clients and failures.

    Without DIR, it shows the run that you started last. A lab's DIR shows its queue and PCs.

    \b
    Example:
      paretolab status results --json
    """
    import json

    import msgspec

    from paretolab.cli.console.status import describe
    from paretolab.cli.last_run import latest_run
    from paretolab.server.lab.state_file import is_lab_folder
    from paretolab.view.data.page_data import read_status

    folder = folder or latest_run()
    if is_lab_folder(folder):
        _show_lab(folder, as_json)
        return
    found = read_status(folder)
    if as_json:
        fields = {"folder": str(folder.resolve()), **msgspec.to_builtins(found)}
        click.echo(json.dumps(fields, indent=2))
    else:
        click.echo(describe(found, folder))


def _show_lab(folder: Path, as_json: bool) -> None:
    import json

    from paretolab.lab.describing import describe_lab
    from paretolab.view.data.lab_status import read_lab

    lab = read_lab(folder)
    click.echo(json.dumps(lab.as_json(), indent=2) if as_json else describe_lab(lab))
