"""`client`."""

import click

from paretolab.cli import options


@click.command()
@click.argument("server", metavar="HOST:PORT")
@options.token_option
@click.option(
    "--slots", type=int, metavar="N", help="Evaluations at once.  [default: one per core]"
)
@click.option("--once", is_flag=True, help="Exit when a run ends.")
@click.option("--name", help="How the server shows this PC.  [default: its host name]")
def client(server: str, token: str | None, slots: int | None, once: bool, name: str | None) -> None:
    """Lend this PC to the server at HOST:PORT, for run after run.

    It may start before the server. It runs whatever code the token's holder sends.

    \b
    Example:
      paretolab client 192.168.1.20:5555 --token TOKEN
    """
    import signal
    import socket
    import time
    import uuid

    import platformdirs

    from paretolab import tokens
    from paretolab.client.session import Client, Folders
    from paretolab.common import limits, platform
    from paretolab.common.address import Address
    from paretolab.common.errors import InputError
    from paretolab.common.keys import derive_keys

    address = Address.parse(server)
    limits.require_between("The port", address.port, 1, 65535)
    slots = platform.usable_cores() if slots is None else slots
    limits.require_between("--slots", slots, 1, limits.SLOTS)
    # A server on this machine would use the kept token, even if it is yet to be generated.
    if token is None and not address.is_loopback and not tokens.token_path().exists():
        raise InputError("No token. Paste the line that the server printed, with its --token.")
    secret = tokens.kept_token() if token is None else tokens.checked(token)

    def say(text: str) -> None:
        click.echo(f"{time.strftime('%H:%M:%S')} {text}")

    home = platformdirs.user_cache_path("paretolab").resolve()
    scratch = home / "running" / uuid.uuid4().hex
    folders = Folders(scratch, home / "files", lambda run: home / "evaluations" / run)
    worker = Client(address, name or socket.gethostname(), slots, folders, once, say)
    interrupts = []

    def interrupt(number: int, frame: object) -> None:
        interrupts.append(number)
        worker.stopping = True

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    say(f"Connecting to {address}.")
    worker.serve(lambda: derive_keys(secret))
    if interrupts:
        raise click.Abort
