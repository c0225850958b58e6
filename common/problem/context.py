"""Lets a running function learn its evaluation's id and get a folder of its own."""

import tempfile
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from paretolab.common.errors import InputError


class Evaluation:
    """The evaluation under way. In a vectorised call, `id` is that of the first row."""

    def __init__(self, id: int, make_folder: Callable[[int], Path] | None = None) -> None:
        self.id = id
        self._make_folder = make_folder or temporary_folder
        self._folder: Path | None = None
        self._start_in: str | None = None  # a working folder
        self._moved_to: str | None = None
        self._units: dict[str, str] = {}  # in which its results came
        self._keeps_folder = False
        self._on_result: Callable[[Any, Any], None] | None = None  # while its files are there

    @property
    def folder(self) -> Path:
        """An empty folder, made on first use. It is kept if the evaluation fails."""
        if self._folder is None:
            self._folder = self._make_folder(self.id)
        return self._folder

    def _note_unit(self, name: str, value: float, unit: str) -> None:
        if value:  # zero is zero in any unit, and programs leave it out there
            self._units[name] = unit[:100]


def temporary_folder(id: int) -> Path:
    return Path(tempfile.mkdtemp(prefix=f"paretolab-{id}-"))


CURRENT: ContextVar[Evaluation] = ContextVar("evaluation")


def current_evaluation() -> Evaluation:
    """Inside an objective function: the evaluation's `id` and its own `folder`."""
    evaluation = CURRENT.get(None)
    if evaluation is None:
        raise InputError("current_evaluation() works only inside a function that paretolab calls.")
    return evaluation
