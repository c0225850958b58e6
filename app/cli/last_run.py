"""Remembers the run that this user started last, for `status` without a folder."""

import contextlib
import os
from pathlib import Path

import platformdirs

from paretolab.common.errors import InputError


def _note() -> Path:
    return platformdirs.user_state_path("paretolab") / "latest-run"


def note_latest(folder: Path) -> None:
    """Remember this run's folder. A failure to do so is passed over."""
    with contextlib.suppress(OSError):  # a home folder that cannot be written must not stop a run
        _note().parent.mkdir(parents=True, exist_ok=True)
        _note().write_bytes(os.fsencode(folder.resolve()))


def latest_run() -> Path:
    """The folder of the run that was started last, if it is still there."""
    remedy = "Name a run folder: paretolab status DIR"
    try:
        folder = Path(os.fsdecode(_note().read_bytes()))
    except OSError:
        raise InputError(f"You have not started a run on this machine yet. {remedy}") from None
    if not (folder / "run.db").is_file():
        raise InputError(f"Your latest run is no longer in {folder}. {remedy}")
    return folder
