"""Where a lab PC keeps each run's evaluation folders, and when it removes them."""

from pathlib import Path

from paretolab.common import caps
from paretolab.common.util.disk import sweep, user_folder

# In a run's folder of evaluations: the user has asked for all of them.
KEEP_MARK = ".keep"


def sweep_evaluations(besides: str = "") -> None:
    """Remove the least recently used runs' folders until the rest fit."""
    runs = (each for each in user_folder().glob("evaluations/*") if each.name != besides)
    sweep(
        (run for run in runs if not (run / KEEP_MARK).exists() and not _in_use(run)),
        caps.KEPT_BYTES,
    )


def evaluations_of(run: str) -> Path:
    """The folder for a run's evaluations on a lab PC. Earlier runs' make room for it."""
    sweep_evaluations(besides=run)
    return user_folder() / "evaluations" / run


def _in_use(evaluations: Path) -> bool:
    """Whether a client on any PC with this home works on it. Its slots' folder has that name."""
    return any((user_folder() / "running").glob(f"*/{evaluations.name}"))
