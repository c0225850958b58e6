"""The folders from which a PC runs the server's version of paretolab.

The client that is installed there puts them in front of PYTHONPATH. Our own processes need that,
but a user's function and its programs must get the variable as the PC's owner has set it.
"""

import os
from collections.abc import Mapping
from pathlib import Path

# In the user's cache folder.
RELEASES = "releases"
ENVIRONMENTS = "environments"


def _entries(environment: Mapping[str, str]) -> list[str]:
    text = environment.get("PYTHONPATH")
    return text.split(os.pathsep) if text else []


def _at_start() -> list[str]:
    root = Path(__file__).parents[3]
    entries = _entries(os.environ)
    if not entries or Path(entries[0]) != root or root.parent.name != RELEASES:
        return []
    environments = root.parent.with_name(ENVIRONMENTS)
    has_packages = len(entries) > 1 and Path(entries[1]).is_relative_to(environments)
    return entries[:2] if has_packages else entries[:1]


# This version's own folder, and any with packages that it needs. None, if it is installed.
FOLDERS = _at_start()
PACKAGES = FOLDERS[1:]


def _owners_entries(environment: Mapping[str, str]) -> list[str]:
    return [entry for entry in _entries(environment) if entry not in FOLDERS]


def hide() -> None:
    """Take the folders out of this process's environment. Its own imports go on as before."""
    if not FOLDERS:
        return
    if entries := _owners_entries(os.environ):
        os.environ["PYTHONPATH"] = os.pathsep.join(entries)
    else:
        os.environ.pop("PYTHONPATH", None)


def added_to(environment: Mapping[str, str]) -> Mapping[str, str]:
    """The environment in which a new process imports this same paretolab."""
    if not FOLDERS:
        return environment
    return {**environment, "PYTHONPATH": os.pathsep.join([*FOLDERS, *_owners_entries(environment)])}
