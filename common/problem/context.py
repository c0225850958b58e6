"""Lets a running function learn its evaluation's id and get a folder of its own."""

import itertools
import tempfile
from contextvars import ContextVar
from pathlib import Path

from paretolab.common.errors import InputError


class Evaluation:
    """The evaluation under way. In a vectorised call, `id` is that of the first row."""

    def __init__(self, id: int, parent_folder: Path | None) -> None:
        self.id = id
        self._parent_folder = parent_folder
        self._folder: Path | None = None

    @property
    def folder(self) -> Path:
        """An empty folder, made on first use. It is kept if the evaluation fails."""
        if self._folder is None:
            self._folder = self._make_folder()
        return self._folder

    def _make_folder(self) -> Path:
        if self._parent_folder is None:
            return Path(tempfile.mkdtemp(prefix=f"paretolab-{self.id}-"))
        self._parent_folder.mkdir(parents=True, exist_ok=True)
        # A retry, or a second slot repeating a straggler, must not share the first one's folder.
        attempts = itertools.count(2)
        folder = self._parent_folder / str(self.id)
        while True:
            try:
                folder.mkdir()
            except FileExistsError:
                folder = self._parent_folder / f"{self.id}-{next(attempts)}"
            else:
                return folder


CURRENT: ContextVar[Evaluation] = ContextVar("evaluation")


def current_evaluation() -> Evaluation:
    """Inside an objective function: the evaluation's `id` and its own `folder`."""
    evaluation = CURRENT.get(None)
    if evaluation is None:
        raise InputError("current_evaluation() works only inside a function that paretolab calls.")
    return evaluation
