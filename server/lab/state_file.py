"""How a lab stands, as it leaves that in its folder for `status` and the dashboard."""

import contextlib
from pathlib import Path

import msgspec

from paretolab.common.protocol.requests import LabState
from paretolab.common.util import platform
from paretolab.server.lab.queue import OWN_FOLDER


def is_lab_folder(folder: Path) -> bool:
    """Whether a lab has kept its runs in this folder."""
    return (folder / OWN_FOLDER).is_dir()


def is_standing(folder: Path) -> bool:
    """Whether a lab on this machine is using the folder now."""
    return platform.is_locked(folder / OWN_FOLDER / "lock")


def stored_state(folder: Path) -> LabState:
    """How the lab stood a moment ago, or when it stopped."""
    with contextlib.suppress(FileNotFoundError, msgspec.DecodeError):
        return msgspec.json.decode((folder / OWN_FOLDER / "state.json").read_bytes(), type=LabState)
    return LabState(0.0, [], [])


def store_state(folder: Path, state: LabState) -> None:
    """Write how the lab stands, if possible: Windows cannot replace a file that is being read."""
    new = folder / OWN_FOLDER / "state.new"
    with contextlib.suppress(OSError):
        new.write_bytes(msgspec.json.encode(state))
        new.replace(new.with_suffix(".json"))
