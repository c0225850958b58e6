"""Lets a running function learn its evaluation's id and get a folder of its own."""

import tempfile
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path

from paretolab.common.errors import InputError


class Call:
    """One call of the user's function: how it is to run, and what it has done besides returning."""

    def __init__(
        self,
        id: int,
        make_folder: Callable[[], Path] | None = None,
        start_folder: str | None = None,
        keeps_folder: bool = False,
        case: int = 0,
    ) -> None:
        self.id = id  # the design's
        self.case = case  # the load case's place
        self.case_name: str | None = None
        self._make_folder = make_folder
        self.start_folder = start_folder  # the working folder
        self.keeps_folder = keeps_folder  # its own, even if it succeeds
        self.own_folder: Path | None = None  # once it has asked for one
        self.moved_to: str | None = None  # the working folder that it left behind, if another
        self.units: dict[str, str] = {}  # in which its results came
        self.places: dict[str, str] = {}  # where in a program's output its results stood
        self.attachment = b""  # which is recorded beside its numbers

    def folder(self) -> Path:
        """Its own folder, which is made on first use."""
        if self.own_folder is None:
            if self._make_folder:
                self.own_folder = self._make_folder()
            else:
                self.own_folder = temporary_folder(str(self.id))
        return self.own_folder

    def note_unit(self, name: str, value: float, unit: str) -> None:
        """Remember the unit in which a result came."""
        if value:  # zero is zero in any unit, and programs leave it out there
            self.units[name] = unit[:100]


class Evaluation:
    """The evaluation under way. In a vectorised call, `id` is that of the first row.

    `id` is the design's, and `case` is the name of the load case, if the problem has any.
    """

    def __init__(self, call: Call) -> None:
        self.id = call.id
        self.case = call.case_name
        self._call = call

    @property
    def folder(self) -> Path:
        """An empty folder, made on first use. It is kept if the evaluation fails."""
        return self._call.folder()


def temporary_folder(label: str) -> Path:
    """A new folder for an evaluation, where no run has a place for it."""
    return Path(tempfile.mkdtemp(prefix=f"paretolab-{label}-"))


CURRENT: ContextVar[Call] = ContextVar("evaluation")


def current_call() -> Call:
    """The call that is under way in this thread."""
    call = CURRENT.get(None)
    if call is None:
        raise InputError("current_evaluation() works only inside a function that paretolab calls.")
    return call


def current_evaluation() -> Evaluation:
    """Inside a problem's function, tells which evaluation is under way.

    Returns:
        An object with three attributes. `id` is the design's number in the run. `case` is the name
        of the load case, if the problem has any. `folder` is an empty folder for this evaluation's
        files, which is kept if the evaluation fails.

    Raises:
        InputError: It was not called from a function that paretolab is evaluating.
    """
    return Evaluation(current_call())
