"""`sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from paretolab.cli import options, running
from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.settings import Settings

if TYPE_CHECKING:
    from paretolab.engines.backend import Backend

FORMS = "NAME=5,10,20 for values, NAME=8 for a count across the bounds, or NAME=10:80:8 for a range"


def _parse_vary(context: object, parameter: object, pairs: tuple[str, ...]) -> dict[str, Any]:
    vary: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (equals and text):
            raise InputError(f"--vary takes {FORMS}, and not {pair!r}.")
        if name in vary:
            raise InputError(f"--vary names {name} twice. Give its values in one list.")
        if "," not in text and ":" in text:
            vary[name] = _range(pair, text)
        elif text.isdecimal():
            vary[name] = int(text)
        else:
            vary[name] = [value.strip() for value in text.split(",") if value.strip()]
    return vary


def _range(pair: str, text: str) -> list[float]:
    try:
        first, last, number = text.split(":")
        start = float(first)
        end = float(last)
        count = int(number)
    except ValueError:
        raise InputError(f"--vary takes {FORMS}, and not {pair!r}.") from None
    caps.require_between(f"The count in {pair}", count, 2, caps.POPULATION)
    return [float(f"{start + (end - start) * step / (count - 1):.12g}") for step in range(count)]


@click.command()
@click.argument("problem")
@click.option(
    "--vary",
    multiple=True,
    callback=_parse_vary,
    metavar="NAME=VALUES",
    help=f"A variable or constant to vary; may be repeated. Write {FORMS}. "
    'The value 8 alone is "NAME=8,".',
)
@click.option(
    "--around",
    metavar="DIR:ID",
    help="Take the other variables from this design of a run, such as results:17.",
)
@click.option(
    "--sample",
    type=int,
    metavar="N",
    help="Evaluate N designs that are spread over all the bounds.",
)
@click.option(
    "--designs",
    type=click.Path(path_type=Path),
    metavar="DIR|FILE.csv",
    help="A table of designs, or a run whose front is evaluated again.",
)
@options.constant_option
@options.study_options
@options.out_option
@options.study_engine_options
def sweep(
    problem: str,
    vary: dict[str, Any],
    around: str | None,
    sample: int | None,
    designs: Path | None,
    constants: dict[str, str],
    settings: Settings,
    out: Path | None,
    backend: "Backend",
    dashboard: str | None,
) -> None:
    """Evaluate PROBLEM on a grid, a sample, a table or an earlier front.

    \b
    Examples:
      paretolab sweep beam.py --vary width=5,10,20 --vary height=8 --out grid
      paretolab sweep wing.toml --designs coarse --constant mesh=0.5 --out fine
    """
    from paretolab.studies.sweep import SweepPlan, open_sweep

    plan = SweepPlan(vary, around, sample, designs)
    with open_sweep(problem, plan, settings, constants) as request:
        running.start(request, out, backend, dashboard)
