"""`tolerance`."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

import click

from paretolab.cli import options, running
from paretolab.common.settings import DEFAULT_SAMPLES, Settings

if TYPE_CHECKING:
    from paretolab.engines.backend import Backend


# A reused evaluation's id is negative, and so looks like an option.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@click.argument("id", type=click.IntRange(-(2**62), 2**62 - 1))
@click.option(
    "--spread",
    multiple=True,
    callback=options.by_name("w=0.1 or load=5%"),
    metavar="NAME=SIZE",
    help="How far a variable or constant may lie either way, such as 0.1 or 5%; may be repeated.",
)
@click.option(
    "--samples",
    type=int,
    default=DEFAULT_SAMPLES,
    show_default=True,
    metavar="N",
    help="How many parts to simulate, for each design that is tried.",
)
@click.option(
    "--problem", metavar="FILE", help="Use this problem.  [default: the run's stored one]"
)
@options.constant_option
@options.study_options
@click.option(
    "--out",
    type=options.FOLDER,
    metavar="FOLDER",
    help="Keep the study here, and out of the run's report.  [default: in DIR/tolerances]",
)
@options.study_engine_options
def tolerance(
    folder: Path,
    id: int,
    spread: dict[str, str],
    samples: int,
    problem: str | None,
    constants: dict[str, str],
    settings: Settings,
    out: Path | None,
    backend: "Backend",
    dashboard: str | None,
) -> None:
    """Find the share of the parts made to design ID of DIR that would meet every limit.

    If that is under 99%, it seeks the nearest design that reaches it, and tries that too. It
    evaluates where the run did, but --dask and --lab must be given again. The same command
    continues it.

    \b
    Example:
      paretolab tolerance results 17 --spread width=0.1 --spread load=5%
    """
    import dataclasses

    from msgspec.structs import replace

    from paretolab.server.storage.store import Store
    from paretolab.sources.resolve import open_source
    from paretolab.sources.stored_code import open_code_of
    from paretolab.studies.designs import stored_design
    from paretolab.studies.tolerance.request import folder_in, tolerance_request
    from paretolab.view.write import rewrite_report

    values = stored_design(folder, id)
    with Store.for_reading(folder) as store:
        header = store.header()
        found = store.final_designs()
    settings = replace(
        settings,
        timeout=settings.timeout or header.settings.timeout,
        retries=settings.retries or header.settings.retries,
        noisy=settings.noisy or header.settings.noisy,
        cross_check=settings.cross_check or header.settings.cross_check,
    )
    all_constants = header.code.changed_constants | constants
    with contextlib.ExitStack() as stack:
        if problem:
            source = stack.enter_context(open_source(problem, all_constants))
        else:
            source = stack.enter_context(open_code_of(folder))
            source = dataclasses.replace(source, problem=source.problem.with_constants(constants))
        place = (folder, id)
        request = tolerance_request(source, values, spread, samples, settings, all_constants, place)
        study_folder = out or folder_in(folder, id, request)
        running.start(request, study_folder, backend, dashboard, like=header.placement)
    if out or not (report := rewrite_report(folder)):
        return
    if id in (found.front or found.least_violating).ids:
        click.echo(f"The study has joined design {id} in {report}")
    else:
        own = study_folder / report.name
        click.echo(f"Design {id} is not on the front, so see the study's own report: {own}")
