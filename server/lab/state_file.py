"""How a lab stands, as it leaves that in its folder for `status` and the dashboard."""

import contextlib
from pathlib import Path

import msgspec
from msgspec.structs import replace

from paretolab.common.protocol.requests import OPEN_STATES, LabState
from paretolab.server.lab.queue import OWN_FOLDER

STATE_FILE = "state.json"
# The runs that are over and not among the latest lie apart, so that they are not written again
# with every count of a run that is going.
EARLIER_FILE = "earlier.json"
LATEST_RUNS = 20
# While PCs are at work the state is written at least this often, so that silence means a freeze.
HEARTBEAT_SECONDS = 5.0


def is_lab_folder(folder: Path) -> bool:
    """Whether a lab has kept its runs in this folder."""
    return (folder / OWN_FOLDER).is_dir()


def lock_of(folder: Path) -> Path:
    """The file that is locked while a lab uses the folder."""
    return folder / OWN_FOLDER / "lock"


def is_at_work(state: LabState) -> bool:
    """Whether any PC is evaluating."""
    return any(pc.working for pc in state.pcs)


def stored_state(folder: Path) -> LabState:
    """How the lab stands, or stood when it stopped. Its time is that of the last change."""
    state = _read(folder / OWN_FOLDER / STATE_FILE)
    earlier = _read(folder / OWN_FOLDER / EARLIER_FILE)
    runs = {run.name: run for run in (*earlier.runs, *state.runs)}
    return replace(state, runs=sorted(runs.values(), key=lambda run: run.submitted))


def _read(path: Path) -> LabState:
    with contextlib.suppress(OSError, ValueError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=LabState)
    return LabState(0.0, [], [])


class StateFiles:
    """Writes each of the two files only when it has changed, so that an idle lab writes nothing."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / OWN_FOLDER
        self._written: dict[str, bytes] = {}  # without their times

    def store(self, state: LabState) -> None:
        """Bring the files up to date."""
        earlier = [run for run in state.runs[:-LATEST_RUNS] if run.state not in OPEN_STATES]
        names = {run.name for run in earlier}
        present = [run for run in state.runs if run.name not in names]
        self._write(EARLIER_FILE, LabState(state.time, earlier, []))
        self._write(STATE_FILE, replace(state, runs=present))

    def _write(self, name: str, state: LabState) -> None:
        """A failure is left to the next call: Windows cannot replace a file that is being read."""
        path = self._folder / name
        beat = state.time // HEARTBEAT_SECONDS if is_at_work(state) else 0.0
        content = msgspec.json.encode(replace(state, time=beat))
        with contextlib.suppress(OSError):
            if content != self._written.get(name) or not path.exists():
                new = path.with_suffix(".new")
                new.write_bytes(msgspec.json.encode(state))
                new.replace(path)
                self._written[name] = content
