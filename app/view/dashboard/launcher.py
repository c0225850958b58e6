"""Starts and ends the dashboard's process. The run itself never does any work for it."""

import contextlib
import json
import os
import socket
import subprocess
import time
from pathlib import Path

from paretolab.common.errors import InputError, RunError
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.announcement import reachable_at
from paretolab.common.util import platform
from paretolab.rendering import extras

DEFAULT_PORT = 8765
START_SECONDS = 60.0
# How long an open page is given to fetch the last state: after the run's end, and otherwise.
LAST_FETCH_SECONDS = 4.0
HASTY_SECONDS = 0.8


class Dashboard:
    """The dashboard's process, which answers with its port or a complaint, and is told the folder.

    It ends when the line between the two closes, which happens however this process dies.
    """

    def __init__(self, bind: str) -> None:
        wanted = Address.parse(bind, DEFAULT_PORT)
        extras.require("plotly", "The dashboard")
        self._ended_at: float | None = None
        self._line, theirs = socket.socketpair()
        with theirs:
            command = [*platform.python_module("paretolab.view.dashboard.http_server"), str(wanted)]
            self._process = platform.start_apart(command, os.environ | platform.threads(1), theirs)
        try:
            self.address = Address(wanted.host, self._port())
        except BaseException:
            self.close()
            raise

    def _port(self) -> int:
        self._line.settimeout(START_SECONDS)
        try:
            with self._line.makefile("rb") as line:
                reply = json.loads(line.readline())
        except (OSError, ValueError):
            raise RunError("The dashboard did not start. Leave out --dashboard.") from None
        if isinstance(reply, str):
            raise InputError(reply)
        return int(reply)

    def invitation(self) -> str:
        """The line that tells the user where to look."""
        warning = "" if self.address.is_loopback else " (anyone on the network can read it)"
        return f"Dashboard: http://{reachable_at(self.address)[0]}/{warning}"

    def show(self, folder: Path) -> None:
        """Tell the dashboard which folder to serve."""
        with contextlib.suppress(OSError):  # the run does not depend on its dashboard
            self._line.sendall(json.dumps(str(folder.resolve())).encode() + b"\n")

    def announce_end(self) -> None:
        """Tell the dashboard that the run is over."""
        self._line.close()
        self._ended_at = self._ended_at or time.monotonic()

    def close(self, patience: float = HASTY_SECONDS) -> None:
        """End the process, at most `patience` seconds after the run's end was announced."""
        self.announce_end()
        assert self._ended_at
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(max(0.0, self._ended_at + patience - time.monotonic()))
        finally:
            self._process.kill()
            self._process.wait()


def open_dashboard(bind: str | None) -> contextlib.AbstractContextManager[Dashboard | None]:
    """Start a dashboard at this address, or none if there is no address."""
    return contextlib.nullcontext() if bind is None else contextlib.closing(Dashboard(bind))
