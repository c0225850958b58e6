"""Starts or resumes a run on its engine."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from paretolab.common.settings import Termination
from paretolab.common.util import platform
from paretolab.engines.backend import Backend
from paretolab.engines.in_process import InProcess
from paretolab.engines.lan import LanServer
from paretolab.engines.local import LocalCluster
from paretolab.engines.servers_slot import surviving_apart
from paretolab.request import RunRequest
from paretolab.run.lifecycle import Callback, Run, RunOutcome, StartedOver
from paretolab.run.opening import open_run, reopen_run
from paretolab.run.steering import Steering
from paretolab.server.loop import Watcher
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.storage.run_header import Placement
from paretolab.server.transport.engine import Engine

GATHERING_SECONDS = 1.5


@dataclass(frozen=True)
class Launch:
    """An open run, together with the place where it will be evaluated."""

    run: Run
    backend: Backend
    lan: LanServer | None = None
    relay: Engine | None = None  # to the PCs of the shared lab that has the run

    def execute(
        self, watcher: Watcher | None = None, callback: Callback | None = None
    ) -> RunOutcome:
        """Run until the end or an interrupt."""
        while True:
            with contextlib.suppress(StartedOver):
                return self._execute(watcher, callback)

    def _execute(self, watcher: Watcher | None, callback: Callback | None) -> RunOutcome:
        run = self.run

        def execute_on(engine: Engine, quorum: ClientQuorum) -> RunOutcome:
            if engine.evaluates_here:
                return run.execute(engine, quorum, watcher, callback)
            with surviving_apart(run.source, run.header.settings):
                return run.execute(engine, quorum, watcher, callback)

        if self.relay:
            # Only a run that goes on has PCs to wait for, which may hold its results.
            seconds = GATHERING_SECONDS if run.store.counters.elapsed else 0.0
            return execute_on(self.relay, ClientQuorum(gathering_seconds=seconds))
        if not self.lan:
            engine, quorum = self._engine()
            with contextlib.closing(engine):
                return execute_on(engine, quorum)
        run.note_placement(Placement(str(self.lan.address), 0, self.backend.announce is not False))
        quorum = ClientQuorum(gathering_seconds=GATHERING_SECONDS)
        outcome = execute_on(self.lan, quorum)
        if outcome.result.ending:
            # Clients that lost the server just as it finished are still waiting to hear so.
            self.lan.finish(linger=GATHERING_SECONDS if run.store.held_a_run else 0.3)
        return outcome

    def _engine(self) -> tuple[Engine, ClientQuorum]:
        run = self.run
        if self.backend.dask is not None:
            from paretolab.engines.dask import DaskEngine

            run.note_placement(Placement())
            return DaskEngine(self.backend.dask), ClientQuorum()
        wanted = self.backend.clients
        clients = platform.usable_cores() if wanted is None else int(wanted)
        run.note_placement(Placement(clients=clients))
        # Only a separate process can be stopped at a time limit, or have other packages.
        needs_slot = run.header.settings.timeout or run.source.lacks_packages
        if not run.has_work or not (clients or needs_slot):
            return InProcess(run.source, run.evaluation_folders), ClientQuorum()
        count = max(1, clients // run.design_source.spec.cores)
        return LocalCluster(count, run.evaluation_folders), ClientQuorum(count)


@contextlib.contextmanager
def start(request: RunRequest, backend: Backend, out: Path | None) -> Iterator[Launch]:
    """Open the run. The port is bound first, so that a busy port leaves no folder behind."""
    with backend.open_lan_server() as lan, open_run(request, out, bool(lan)) as run:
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
        backend = backend.or_as_before(run.header.placement)
        with backend.open_lan_server() as lan:
            yield Launch(run, backend, lan)
