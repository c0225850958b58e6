"""Starts or resumes a run on its engine. The API and the command line both come through here."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.settings import Termination
from paretolab.common.util import platform
from paretolab.engines.in_process import InProcess
from paretolab.engines.lan import LanServer
from paretolab.engines.local import LocalCluster
from paretolab.request import RunRequest
from paretolab.run.callback import Callback
from paretolab.run.lifecycle import Run, RunOutcome, StartedOver
from paretolab.run.opening import open_run, reopen_run
from paretolab.run.steering import Steering
from paretolab.server.loop import Watcher
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.storage.header import RunHeader
from paretolab.server.transport.engine import Engine

GATHERING_SECONDS = 1.5


@dataclass(frozen=True)
class Backend:
    """Where the evaluations happen. By default, on a local client for each core."""

    clients: int | None = None
    dask: Any = None
    bind: str | None = None
    token: str | None = None
    announce: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.clients, Integral | None):
            raise InputError(f"clients must be a whole number, not {self.clients!r}.")
        caps.require_between("The number of local clients", self.clients or 0, 0, caps.LOCAL)
        for name, text in (("bind", self.bind), ("token", self.token)):
            if not isinstance(text, str | None):
                raise InputError(
                    f"{name} must be text, not {type(text).__name__}. Put it in quotes."
                )
        if self.clients and self.dask is not None:
            raise InputError("With Dask, its workers are the clients. Leave out their number.")
        if self.bind and (self.dask or self.clients is not None):
            raise InputError("--bind serves other PCs, so leave out --clients and --dask.")

    def or_as_before(self, header: RunHeader) -> "Backend":
        """Where that run was last started, unless this says otherwise."""
        announce = header.announce if self.announce is None else self.announce
        if self.bind or self.dask is not None or self.clients is not None:
            return replace(self, announce=announce)
        clients = None if header.bind else header.clients
        return replace(self, clients=clients, bind=header.bind, announce=announce)

    def open_lan_server(self) -> contextlib.AbstractContextManager[LanServer | None]:
        """Bind the port for the PCs, if they are to be served."""
        if not self.bind:
            return contextlib.nullcontext()
        return contextlib.closing(LanServer(self.bind, self.token, self.announce is not False))

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Backend":
        """From a command's options or a call's arguments, by name."""
        return cls(*(given.get(field.name) for field in fields(cls)))


@dataclass(frozen=True)
class Launch:
    """An open run, together with the place where it will be evaluated."""

    run: Run
    backend: Backend
    lan: LanServer | None

    def execute(
        self, watcher: Watcher | None = None, callback: Callback | None = None
    ) -> RunOutcome:
        """Run until the end or an interrupt."""
        try:
            return self._execute(watcher, callback)
        except StartedOver:
            return self._execute(watcher, callback)

    def _execute(self, watcher: Watcher | None, callback: Callback | None) -> RunOutcome:
        if not self.lan:
            engine, quorum = self._engine()
            with contextlib.closing(engine):
                return self.run.execute(engine, quorum, watcher, callback)
        self.run.note_engine(str(self.lan.address), 0, self.backend.announce is not False)
        quorum = ClientQuorum(gathering_seconds=GATHERING_SECONDS)
        outcome = self.run.execute(self.lan, quorum, watcher, callback)
        if outcome.result.ending:
            # Clients that lost the server just as it finished are still waiting to hear so.
            self.lan.finish(linger=GATHERING_SECONDS if self.run.store.held_a_run else 0.3)
        return outcome

    def _engine(self) -> tuple[Engine, ClientQuorum]:
        run, clients = self.run, self.backend.clients
        if self.backend.dask is not None:
            from paretolab.engines.dask import DaskEngine

            run.note_engine(None, 0)
            return DaskEngine(self.backend.dask), ClientQuorum()
        clients = platform.usable_cores() if clients is None else int(clients)
        run.note_engine(None, clients)
        # Only a separate process can be stopped at a time limit, or have other packages.
        needs_slot = run.header.settings.timeout or run.source.lacks_packages
        if not run.has_work or not (clients or needs_slot):
            return InProcess(run.source, run.evaluation_folders), ClientQuorum()
        count = max(1, clients // run.search.spec.cores)
        return LocalCluster(count, run.evaluation_folders), ClientQuorum(count)


@contextlib.contextmanager
def start(request: RunRequest, backend: Backend, out: Path | None) -> Iterator[Launch]:
    """Open the run. The port is bound first, so that a busy port leaves no folder behind."""
    with backend.open_lan_server() as lan, open_run(request, out) as run:
        yield Launch(run, backend, lan)


@contextlib.contextmanager
def resume(
    folder: Path,
    stop: Termination,
    backend: Backend,
    retry_failed: bool,
    steering: Steering | None = None,
) -> Iterator[Launch]:
    """Unless `backend` says otherwise, the run goes on where it was last started."""
    with reopen_run(folder, stop, retry_failed, steering=steering) as run:
        backend = backend.or_as_before(run.header)
        with backend.open_lan_server() as lan:
            yield Launch(run, backend, lan)
