"""Runs orders in the caller's process: no sockets, and no protection from a crash."""

import contextlib
import time
from collections import deque
from pathlib import Path

from paretolab.client import kept_files
from paretolab.client.slots.evaluator import Evaluator
from paretolab.client.slots.folders import EvaluationFolders
from paretolab.client.slots.worker import Worker
from paretolab.common.errors import InputError
from paretolab.common.loading.loader import missing_package
from paretolab.common.packages.imports import NamedImports
from paretolab.common.protocol.messages import PieceRequest, Written
from paretolab.common.record import IN_PROCESS
from paretolab.common.util.scratch import Scratch
from paretolab.server.scheduling import events
from paretolab.server.scheduling.events import Action, Event
from paretolab.server.transport.engine import Engine, RunDescription
from paretolab.sources.pickling import home_of, script_manifest
from paretolab.sources.resolve import Source


class InProcess(Engine):
    """The engine of `--clients 0`, which is its own only slot."""

    evaluates_here = True
    is_one_pc = True

    def __init__(self, source: Source, evaluations: Path | None) -> None:
        self._problem = source.problem
        self._home = source.home
        self._evaluations = evaluations
        self._written = source.written
        manifest = source.files.manifest if source.files else script_manifest(source.problem)
        self._imports = NamedImports(manifest.requires, source.home or home_of(source.problem)[0])
        self._orders: deque[events.Assign] = deque()
        self._arrival: list[Event] = []
        self._scratch: Scratch | None = None

    def start(self, description: RunDescription) -> None:
        setup = description.setup
        folders = EvaluationFolders(self._evaluations, self._note_folder)
        self._worker = Worker(Evaluator(self._problem, setup.settings, folders), setup)
        self._arrival = [events.Joined(IN_PROCESS, IN_PROCESS, slots=1), events.Loaded(IN_PROCESS)]

    def _note_folder(self, folder: Path | None) -> None:
        """Have the running evaluation's folder removed if this process is killed."""
        self._scratch = self._scratch or Scratch()
        self._scratch.remove_at_death([folder] if folder else [])

    def poll(self, timeout: float) -> list[Event]:
        if not self._orders:
            arrival, self._arrival = self._arrival, []
            if not arrival and not self._pieces:
                time.sleep(timeout)
            return arrival or [events.Heard(IN_PROCESS)]
        assign = self._orders.popleft()
        try:
            with contextlib.chdir(self._home) if self._home else contextlib.nullcontext():
                report = self._worker.execute(assign.order)
        except ModuleNotFoundError as error:
            raise InputError(missing_package(error)) from None
        self._imports.verify()  # the function may have changed the path, and imported only then
        return [events.Reported(IN_PROCESS, assign.ticket.number, report)]

    def perform(self, action: Action) -> None:
        if isinstance(action, events.Assign):
            self._orders.append(action)

    def written_files(self, final: bool | None = None) -> list[tuple[str, Written]]:
        if final is None or not self._written:
            return []
        changes = self._written.changes()
        return [(IN_PROCESS, changes)] if changes else []

    def holders(self) -> list[str]:
        return [IN_PROCESS]

    def fetch_kept(self, client: str, request: PieceRequest) -> None:
        self._pieces += ((IN_PROCESS, kept_files.answer(self._evaluations, request)),)

    def close(self) -> None:
        if self._scratch:
            self._scratch.close()
