"""`pause` and `unpause`."""

import math
import time

import click

from paretolab.common.errors import InputError
from paretolab.common.util.times import read_duration, written_moment

LONGEST_SECONDS = 366 * 86_400


@click.command()
@click.argument("length", required=False)
def pause(length: str | None) -> None:
    """Take this PC back from the lab: for a LENGTH of time, or until `unpause`.

    Its evaluations are suspended within seconds, and other PCs do them if the pause lasts.

    \b
    Example:
      paretolab pause 2h
    """
    from paretolab.client.owner import pause as pauses

    seconds = math.inf if length is None else read_duration(length)
    assert isinstance(seconds, float)
    if length is not None and not 0 < seconds <= LONGEST_SECONDS:
        raise InputError(
            f"A pause cannot last {length}. Give a length up to a year, such as 2h, or none."
        )
    whose = "This PC is" if pauses.pause(seconds) else "The clients of your account on this PC are"
    end = "`paretolab unpause`" if length is None else written_moment(round(time.time() + seconds))
    click.echo(f"{whose} paused until {end}.")


@click.command()
def unpause() -> None:
    """Lend this PC again after `pause`.

    \b
    Example:
      paretolab unpause
    """
    from paretolab.client.owner import pause as pauses

    click.echo("The pause is over." if pauses.unpause() else "This PC was not paused.")
