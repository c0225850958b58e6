"""The options that several commands share. Each one's name is its `make_settings` argument."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from paretolab.common.errors import InputError

Command = TypeVar("Command", bound=Callable[..., Any])
FOLDER = click.Path(file_okay=False, path_type=Path)


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def _parse_set(context: object, parameter: object, pairs: tuple[str, ...]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, such as --set F=0.3, not {pair!r}.")
        items = [_number_or_text(item) for item in value.strip("[]").split(",") if item.strip()]
        options[key] = items if "," in value or value.startswith("[") else _number_or_text(value)
    return options


def _number_or_text(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text.strip()


def _whole(flag: str, help: str) -> Callable[[Any], Any]:
    return click.option(flag, type=int, metavar="N", help=help)


def _seconds(flag: str, help: str) -> Callable[[Any], Any]:
    return click.option(flag, type=float, metavar="SECONDS", help=help)


stop_options = together(
    _whole("--evaluations", "The budget.  [default: 10000]"),
    _whole("--generations", "The budget, as generations after the first population."),
    _seconds("--max-time", "Stop after this much running time."),
    click.option(
        "--target",
        metavar="NAME=VALUE",
        help="Stop at fitness, igd, igd+, convergence, diversity, nps or hypervolume=V@F1,F2.",
    ),
    _whole("--stall", "Stop when the front gains no member for N generations."),
)

search_options = together(
    click.option("--algorithm", metavar="NAME", help="See `paretolab list`.  [default: auto]"),
    click.option(
        "--set",
        "options",
        metavar="KEY=VALUE",
        multiple=True,
        callback=_parse_set,
        help="An option of the algorithm; may be repeated.",
    ),
    stop_options,
    _whole("--population", "Designs in each generation.  [default: 100]"),
    _whole("--archive", "The most designs on the front that you get.  [default: 100]"),
    _whole("--subpopulations", "Parts into which the population is split."),
    _whole("--epoch", "Generations that each subpopulation runs alone, as an island."),
    click.option(
        "--async",
        "asynchronous",
        is_flag=True,
        help="Never wait for a round: faster on unequal PCs, but not repeatable.",
    ),
    _whole("--seed", "The same seed gives the same front.  [default: 1]"),
    _seconds("--timeout", "Count an evaluation as failed after this long."),
    _whole("--retries", "Further tries for a failed evaluation.  [default: 0]"),
    click.option("--noisy", is_flag=True, help="Evaluate a repeated design again."),
    _seconds("--delay", "Emulation: sleep this long in each evaluation."),
    click.option(
        "--initial",
        type=click.Path(path_type=Path),
        metavar="FILE.csv",
        help="Designs to start from.",
    ),
)

out_option = click.option(
    "--out",
    type=FOLDER,
    metavar="DIR",
    help="The run folder; the same command continues it.  [default: a new one in runs/]",
)
token_option = click.option(
    "--token",
    metavar="TOKEN",
    envvar="PARETOLAB_TOKEN",
    help="The lab's secret.  [default: PARETOLAB_TOKEN, or the one kept for this user]",
)
dask_option = click.option("--dask", metavar="ADDRESS", help="Evaluate on this Dask cluster.")
