"""`client`."""

import contextlib
import math
import os
import signal
import socket
import sys
import threading
import time
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from paretolab.cli import options
from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.protocol.address import Address
from paretolab.common.util import decisions
from paretolab.common.util.sizes import read_size
from paretolab.common.util.text import printable
from paretolab.common.util.times import read_duration
from paretolab.engines import tokens

if TYPE_CHECKING:
    from paretolab.client.owner.rules import OwnersRules
    from paretolab.client.supervisor import Invocation
    from paretolab.common.protocol.messages import SelfChecks


NOT_PASSED_ON = ("at_boot", "token_file", "service_folder")


@dataclass(frozen=True)
class ClientOptions:
    """The command's options, but for its address and its token."""

    slots: int | None
    once: bool
    name: str | None
    give_up: float | None
    no_install: bool
    when_idle: bool
    hours: str | None
    hand_back: str | None
    memory: str | None
    at_boot: bool
    token_file: Path | None
    service_folder: Path | None


@click.command()
@click.argument("server", metavar="[HOST:PORT]", required=False)
@options.token_option
@click.option(
    "--slots",
    type=int,
    metavar="N",
    help="How many evaluations run at once on this PC.  [default: one per core]",
)
@click.option("--once", is_flag=True, help="Exit when a run ends.")
@click.option("--name", help="How the server shows this PC.  [default: its host name]")
@click.option(
    "--give-up",
    type=click.FloatRange(min=1),
    metavar="SECONDS",
    help="Exit after this long without a server.  [default: never]",
)
@click.option(
    "--no-install",
    is_flag=True,
    help="Never install a problem's packages, or the server's version of paretolab.",
)
@click.option("--when-idle", is_flag=True, help="Work only while nobody uses this PC.")
@click.option("--hours", metavar="FROM-TO", help="Work only in these hours, such as 18:00-07:30.")
@click.option(
    "--hand-back",
    metavar="TIME",
    help="Evaluations are suspended while the PC is not lent. End them after this long, to free "
    "their memory.  [default: 10m]",
)
@click.option(
    "--memory",
    metavar="SIZE",
    help="The most memory that evaluations may take together, such as 8GB.  "
    "[default: 90% of what other programs leave]",
)
@click.option(
    "--at-boot",
    is_flag=True,
    help="Install this command as a service with this shell's variables, check it, and exit.",
)
@click.option(
    "--token-file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Read the token from this file.",
)
@click.option(
    "--service-folder",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Where a service finds its variables. --at-boot gives this by itself.",
)
@options.verbose_option
def client(server: str | None, token: str | None, **others: Any) -> None:
    """Lend this PC to the server or the lab at HOST:PORT, for run after run.

    Without an address, it searches the LAN for the server that has the same token.
    It may start before the server. It runs whatever code the server sends.

    \b
    Example:
      paretolab client --token TOKEN
      paretolab client 192.168.1.20:5555 --token TOKEN --when-idle --at-boot
    """
    from paretolab.client.supervisor import Invocation
    from paretolab.common.packages import NO_INSTALL
    from paretolab.common.protocol import release
    from paretolab.common.protocol.keys import pc_keys

    given = ClientOptions(**others)
    if given.service_folder:
        _become_service(given.service_folder)
    address = None if server is None else Address.parse(server)
    if address:
        caps.require_between("The port", address.port, 1, 65535)
    if given.slots is not None:
        caps.require_between("--slots", given.slots, 1, caps.SLOTS)
    rules = _rules(given)
    patience = given.give_up or math.inf
    if given.token_file:
        token = given.token_file.read_text(encoding="utf-8-sig", errors="replace")
    secret = _kept_token(address, patience) if token is None else tokens.checked(token)
    arguments = _arguments(address, given)
    if given.at_boot:
        from paretolab.cli import at_boot

        if given.once or given.give_up:
            raise InputError("A service runs for good, so leave out --once and --give-up.")
        sys.exit(at_boot.install(address, pc_keys(secret), arguments))
    if given.no_install:
        os.environ[NO_INSTALL] = "1"
    is_stand_in = bool(os.environ.pop(release.IS_STAND_IN, None))
    _say(f"Connecting to {address}." if address else "Looking for the server on the LAN.")
    _lend(Invocation(address, secret, patience, arguments, is_stand_in), rules, given)


def _become_service(path: Path) -> None:
    from paretolab.client.owner.service_folder import ServiceFolder
    from paretolab.common.util import platform

    folder = ServiceFolder(path)
    if platform.WINDOWS:  # which keeps no task's output
        folder.keep_log()
    folder.adopt_variables()


def _report_once(path: Path, invocation: "Invocation", checks: "SelfChecks") -> None:
    """For `--at-boot`, which is waiting for it."""
    from paretolab.client.owner.service_folder import ServiceFolder
    from paretolab.client.transport.contact import check_server
    from paretolab.common.protocol.keys import pc_keys

    folder = ServiceFolder(path)
    if not folder.read_report():
        folder.write_report(check_server(invocation.address, pc_keys(invocation.token)) + checks)


def _rules(given: ClientOptions) -> "OwnersRules":
    from paretolab.client.owner.rules import HAND_BACK_SECONDS, Hours, OwnersRules

    hand_back = HAND_BACK_SECONDS if given.hand_back is None else read_duration(given.hand_back)
    if not isinstance(hand_back, float) or not hand_back >= 0:
        raise InputError(f"--hand-back cannot be {given.hand_back}. Give a time such as 2m.")
    return OwnersRules(
        when_idle=given.when_idle,
        hours=None if given.hours is None else Hours.parse(given.hours),
        memory=None if given.memory is None else read_size("--memory", given.memory),
        hand_back=hand_back,
    )


def _arguments(address: Address | None, given: ClientOptions) -> list[str]:
    """The same command line for a service or for another version, without the token."""
    arguments = [str(address)] if address else []
    for name, value in asdict(given).items():
        flag = f"--{name.replace('_', '-')}"
        if value is not None and value is not False and name not in NOT_PASSED_ON:
            arguments.append(flag if value is True else f"{flag}={value}")
    return [*arguments, "--verbose"] if decisions.is_shown() else arguments


def _lend(invocation: "Invocation", rules: "OwnersRules", given: ClientOptions) -> None:
    from paretolab.client import releases, run_folders
    from paretolab.client.owner.watch import OwnerWatch
    from paretolab.client.session import LentPc
    from paretolab.client.slots.host import SlotHost
    from paretolab.client.supervisor import Supervisor
    from paretolab.client.transport.file_cache import FileCache
    from paretolab.common.util import platform

    home = _home()
    name = (given.name or socket.gethostname())[:200]
    run_folders.sweep_evaluations()
    slots = given.slots or platform.usable_cores()
    with (
        releases.holding_this_version(),
        contextlib.closing(SlotHost(home / "running", slots, measures=True)) as host,
        contextlib.closing(OwnerWatch(rules, host, _say)) as watch,
    ):
        if given.service_folder:
            _report_once(given.service_folder, invocation, host.self_checks)
        cache = FileCache(home / "files")
        evaluations = run_folders.evaluations_of
        pc = LentPc(uuid.uuid4().hex, name, host, cache, evaluations, given.once, kept_as=name)
        supervisor = Supervisor(pc, invocation, watch, _say)
        interrupted = _stop_on_request(supervisor.stopping, invocation.is_stand_in)
        status = supervisor.serve()
    if interrupted.is_set():
        raise click.Abort
    sys.exit(status)


def _stop_on_request(stopping: threading.Event, is_stand_in: bool) -> threading.Event:
    """Have signals set `stopping`, and the returned event too."""
    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        interrupted.set()
        stopping.set()

    def stop_with_the_first_client() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when that closes the pipe, or dies
        interrupt()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    if is_stand_in:
        threading.Thread(target=stop_with_the_first_client, daemon=True).start()
    return interrupted


def _home() -> Path:
    import tempfile

    from paretolab.common.util import disk

    home = disk.user_folder()
    try:
        home.mkdir(parents=True, exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=home).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {home} ({error.strerror}), where a client keeps the problem's files. "
            "Free some space there, or on Linux set XDG_CACHE_HOME to another folder."
        ) from None
    return home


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
