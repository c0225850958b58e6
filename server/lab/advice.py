"""What a lab tells its users to do. They have only the lab's commands, and not its disk."""

from pathlib import Path

from paretolab.common.errors import FolderError, ParetolabError, WrongFolder
from paretolab.common.protocol.messages import shorten


def how_to_go_on(name: str) -> str:
    """The sentence that ends the note of a run which can be continued."""
    return f"To go on with it: paretolab submit --name {name}"


def as_fetched(text: str, folder: Path) -> str:
    """The text with the name that the run's folder gets from `fetch`, in the place of its path."""
    return text.replace(str(folder), folder.name)


def explain_to_user(error: ParetolabError | OSError, folder: Path) -> str:
    """An error of the run in this folder, with a remedy that its user can follow."""
    if isinstance(error, WrongFolder):
        text = (
            f"In the lab, {error.cause} Ask its administrator to restore that folder from a "
            "backup, or submit your problem under another name."
        )
    elif isinstance(error, FolderError | OSError):
        cause = error.cause if isinstance(error, FolderError) else f"{error}."
        ask = "Ask the lab's administrator to look at its disk."
        text = f"{cause} {ask} {how_to_go_on(folder.name)}"
    else:
        text = str(error)
    return shorten(as_fetched(text, folder))
