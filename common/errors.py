"""The errors that users see. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable
from typing import Literal, TypeAlias

FailureKind: TypeAlias = Literal["exception", "nan", "return", "exit", "crash", "killed", "timeout"]
FOLDER_KEPT = "Its folder is kept: "  # starts the first line of a failure's reason, if it is


class ParetolabError(Exception):
    """The base of every error that paretolab raises on purpose."""


class InputError(ParetolabError, ValueError):
    """A problem, option or file is wrong. The command line exits with status 2."""


class RunError(ParetolabError, RuntimeError):
    """A run cannot go on. The command line exits with status 1."""


class FolderError(ParetolabError):
    """A run's folder cannot be used. Only somebody at its machine can follow the remedy."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


class WrongFolder(FolderError, InputError):
    """The folder is damaged, or holds no run that could be continued."""


class BlockedFolder(FolderError, InputError):
    """The folder cannot be taken at present."""


class FailingFolder(FolderError, RunError):
    """The folder cannot be read or written at present."""


class WrongReturn(InputError):
    """The user's function returned something other than its objectives and constraints."""


class EvaluationFailed(ParetolabError):
    """An evaluation gave no values, for a reason that needs no traceback."""

    def __init__(self, kind: FailureKind, reason: str) -> None:
        super().__init__(reason)
        self.kind: FailureKind = kind


def unknown(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a mistyped name, with the nearest valid one if any is near."""
    by_lower_case = {choice.lower(): choice for choice in valid}
    near = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if near:
        return InputError(f"Unknown {what} {name!r}. Did you mean {by_lower_case[near[0]]!r}?")
    if not by_lower_case:
        return InputError(f"Unknown {what} {name!r}. There are none, so leave it out.")
    return InputError(f"Unknown {what} {name!r}. Choose from: {', '.join(by_lower_case.values())}.")
