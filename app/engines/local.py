"""A server with its own one-slot clients, on loopback only."""

import contextlib
import json
import os
import secrets
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from paretolab.common import caps
from paretolab.common.errors import RunError
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import derive_keys
from paretolab.common.protocol.messages import HEARTBEAT_SECONDS
from paretolab.common.record import LOCAL_CLIENT
from paretolab.common.util import disk, platform
from paretolab.common.util.scratch import Scratch
from paretolab.server.scheduling import events
from paretolab.server.scheduling.events import Event
from paretolab.server.transport.engine import RunDescription
from paretolab.server.transport.sessions import PortEngine


class LocalCluster(PortEngine):
    """The engine of `paretolab run`, which starts its clients and ends them."""

    is_one_pc = True
    part_bytes = caps.MESSAGE_BYTES  # loopback is never slow

    def __init__(self, clients: int, evaluations: Path | None) -> None:
        self._keys = derive_keys(secrets.token_hex(32))
        super().__init__(Address("127.0.0.1", 0), self._keys)
        self._evaluations = evaluations
        # On the evaluations' disk, so that a large file can be moved from one to the next.
        self._running = evaluations.with_name(".running") if evaluations else None
        self._cache = Scratch(self._running)
        self._check_at = 0.0
        self._processes = [self._start(number) for number in range(clients)]

    def _start(self, number: int) -> subprocess.Popen[bytes]:
        process = platform.start_apart(platform.python_module("paretolab.client.local"), os.environ)
        config = {
            "address": str(self.address),
            "token": self._keys.as_token(),
            "name": f"{LOCAL_CLIENT}{number + 1}",
            "running": str(self._cache.path.parent),
            "cache": str(self._cache.path / "files"),
            "evaluations": str(self._evaluations or ""),
        }
        if process.stdin:
            process.stdin.write(json.dumps(config).encode() + b"\n")
        return process

    def start(self, description: RunDescription) -> None:
        description.bundle.store_in(self._cache.path / "files")
        super().start(description)

    def poll(self, timeout: float) -> Iterator[Event]:
        for event in super().poll(timeout):
            # What one local client cannot load, none can, and no other client will come.
            if isinstance(event, events.CannotLoad):
                raise RunError(f"The clients cannot run the problem: {event.reason}")
            if isinstance(event, events.TurnedAway):
                raise RunError("paretolab was upgraded while it ran. Start the run again.")
            yield event
        if time.monotonic() > self._check_at:
            self._check_at = time.monotonic() + HEARTBEAT_SECONDS
            self._restart_killed_clients()

    def _restart_killed_clients(self) -> None:
        for number, process in enumerate(self._processes):
            if (status := process.poll()) is None or self._finished:
                continue
            if not platform.killed_from_outside(status):
                raise RunError(f"A local client {platform.describe_exit(status)}; see above.")
            process.communicate()
            self._processes[number] = self._start(number)

    def close(self) -> None:
        for process in self._processes:
            if process.stdin:
                process.stdin.close()
        for process in self._processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(timeout=5)
            process.kill()
            process.wait()
        super().close()
        self._cache.close()
        if self._running:
            disk.remove(self._running)
