"""Runs a client for the command line."""

import math
import signal
import socket
import time
import uuid

import click
import platformdirs

from paretolab.client.session import Client, Folders
from paretolab.common import limits
from paretolab.common.errors import InputError
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import derive_keys
from paretolab.common.util import platform
from paretolab.engines import tokens
from paretolab.formatting import printable


def run_client(
    server: str,
    token: str | None,
    slots: int | None,
    once: bool,
    name: str | None,
    give_up: float | None,
) -> None:
    address = Address.parse(server)
    limits.require_between("The port", address.port, 1, 65535)
    slots = platform.usable_cores() if slots is None else slots
    limits.require_between("--slots", slots, 1, limits.SLOTS)
    patience = give_up or math.inf
    secret = _kept_token(address, patience) if token is None else tokens.checked(token)
    home = platformdirs.user_cache_path("paretolab").resolve()
    scratch = home / "running" / uuid.uuid4().hex
    folders = Folders(scratch, home / "files", lambda run: home / "evaluations" / run)
    client = Client(address, name or socket.gethostname(), slots, folders, once, _say, patience)
    interrupts = []

    def interrupt(number: int, frame: object) -> None:
        interrupts.append(number)
        client.stopping = True

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    _say(f"Connecting to {address}.")
    client.serve(lambda: derive_keys(secret))
    if interrupts:
        raise click.Abort


def _kept_token(server: Address, patience: float) -> str:
    path = tokens.token_path()
    if tokens.named_file() and not path.exists():
        _say(f"Waiting for the server to write its token to {path}.")
        deadline = time.monotonic() + patience
        while not path.exists() and time.monotonic() < deadline:
            time.sleep(0.1)
    # A server on this machine will use the kept token, even if it is generated here first.
    if not path.exists() and not server.is_loopback:
        raise InputError("No token. Paste the line that the server printed, with its --token.")
    return tokens.kept_token()


def _say(text: str) -> None:
    click.echo(f"{time.strftime('%H:%M:%S')} {printable(text)}")
