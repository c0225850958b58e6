"""`client`."""

import math
import os
import signal
import socket
import time

import click

from paretolab.cli import options
from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.protocol.address import Address
from paretolab.common.util.text import printable
from paretolab.engines import tokens


@click.command()
@click.argument("server", metavar="[HOST:PORT]", required=False)
@options.token_option
@click.option(
    "--slots", type=int, metavar="N", help="Evaluations at once.  [default: one per core]"
)
@click.option("--once", is_flag=True, help="Exit when a run ends.")
@click.option("--name", help="How the server shows this PC.  [default: its host name]")
@click.option(
    "--give-up",
    type=click.FloatRange(min=1),
    metavar="SECONDS",
    help="Exit after this long without a server.  [default: never]",
)
@click.option("--no-install", is_flag=True, help="Never install the packages that a problem names.")
@options.verbose_option
def client(
    server: str | None,
    token: str | None,
    slots: int | None,
    once: bool,
    name: str | None,
    give_up: float | None,
    no_install: bool,
) -> None:
    """Lend this PC to the server at HOST:PORT, for run after run.

    Without an address it finds the token's server on the LAN, wherever that moves.
    It may start before the server. It runs whatever code the token's holder sends.

    \b
    Example:
      paretolab client --token TOKEN
      paretolab client 192.168.1.20:5555 --token TOKEN
    """
    import tempfile

    from paretolab.client import run_folders
    from paretolab.client.session import Client, Folders
    from paretolab.common.packages import NO_INSTALL
    from paretolab.common.protocol.keys import derive_keys
    from paretolab.common.util import disk, platform

    if address := None if server is None else Address.parse(server):
        caps.require_between("The port", address.port, 1, 65535)
    if no_install:
        os.environ[NO_INSTALL] = "1"
    slots = platform.usable_cores() if slots is None else slots
    caps.require_between("--slots", slots, 1, caps.SLOTS)
    patience = give_up or math.inf
    secret = _kept_token(address, patience) if token is None else tokens.checked(token)
    home = disk.user_folder()
    try:
        home.mkdir(parents=True, exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=home).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {home} ({error.strerror}), where a client keeps the problem's files. "
            "Free some space there, or on Linux set XDG_CACHE_HOME to another folder."
        ) from None
    run_folders.sweep_evaluations()
    folders = Folders(home / "running", home / "files", run_folders.evaluations_of)
    client = Client(address, name or socket.gethostname(), slots, folders, once, _say, patience)
    interrupts = []

    def interrupt(number: int, frame: object) -> None:
        interrupts.append(number)
        client.stopping = True

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    _say(f"Connecting to {address}." if address else "Looking for the server on the LAN.")
    client.serve(lambda: derive_keys(secret))
    if interrupts:
        raise click.Abort


def _kept_token(server: Address | None, patience: float) -> str:
    path = tokens.token_path()
    if tokens.named_file() and not path.exists():
        _say(f"Waiting for the server to write its token to {path}.")
        deadline = time.monotonic() + patience
        while not path.exists() and time.monotonic() < deadline:
            time.sleep(0.1)
    # A server on this machine will use the kept token, even if it is generated here first.
    if not path.exists() and not (server and server.is_loopback):
        raise InputError("No token. Paste the line that the server printed, with its --token.")
    return tokens.kept_token()


def _say(text: str) -> None:
    click.echo(f"{time.strftime('%H:%M:%S')} {printable(text)}")
