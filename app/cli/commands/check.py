"""`check`."""

import contextlib
from pathlib import Path
from typing import Any

import click


@click.command()
@click.argument("problem")
@click.option(
    "--points",
    type=click.IntRange(1, 1000),
    default=3,
    show_default=True,
    metavar="N",
    help="Designs to try.",
)
@click.option(
    "--timeout",
    type=float,
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="Count an evaluation as failed after this long.",
)
@click.option(
    "--initial",
    type=click.Path(path_type=Path),
    metavar="FILE.csv",
    help="Designs to try before random ones.",
)
@click.option(
    "--evaluations", type=int, metavar="N", help="The budget to forecast.  [default: 10000]"
)
@click.option("--seed", type=int, metavar="N", help="Picks the random designs.  [default: 1]")
def check(problem: str, points: int, initial: Path | None, **given: Any) -> None:
    """Evaluate a few designs of PROBLEM as a client would, and forecast the run.

    The exit status is 1 if no evaluation works.

    \b
    Example:
      paretolab check beam.py --evaluations 5000
    """
    from paretolab.check.diagnostics import diagnose
    from paretolab.common.protocol.orders import Setup
    from paretolab.formatting import printable
    from paretolab.io.initial_designs import read_initial
    from paretolab.run.configure import make_settings
    from paretolab.sources.resolve import open_source

    with open_source(problem) as source:
        spec = source.problem.spec
        setup = Setup(spec, make_settings(spec, **given))
        designs = read_initial(initial, source.problem)
        with contextlib.closing(diagnose(source.packed[0], setup, designs, points)) as lines:
            for line in lines:
                click.echo(printable(line))
