"""The variables and limits that a service takes over from the shell in which it is installed."""

import contextlib
import itertools
import math
import os
import re
import sys
from collections.abc import Mapping

import psutil

# These describe one login, terminal or shell, and would be wrong in a service.
_OF_THE_LOGIN = re.compile(
    r"""
    HOME | USER | LOGNAME | MAIL | SHELL | SHLVL | PWD | OLDPWD | _ | PS\d | PROMPT.* | HIST.* | TZ
    | (COLOR)?TERM(_.*)? | TMUX.* | STY | LINES | COLUMNS | LS_COLORS | VTE_.* | WINDOW(ID|PATH)?
    | (WAYLAND_)?DISPLAY | XAUTHORITY | (DESKTOP_|GDM)SESSION | SESSION_MANAGER | GNOME_.* | KDE_.*
    | XDG_(SESSION.*|SEAT.*|VTNR|RUNTIME_DIR|CURRENT_DESKTOP) | DBUS_.* | KRB5CCNAME
    | SSH_.* | GPG_.* | SUDO_.* | INVOCATION_ID | JOURNAL_STREAM | MANAGERPID | SYSTEMD_EXEC_PID
    | SESSIONNAME | CLIENTNAME | LOGONSERVER | HOMEDRIVE | HOMEPATH | HOMESHARE | TEMP | TMP | =.*
    | PARETOLAB_TOKEN.*
    """,
    re.VERBOSE,
)
# Those that solvers' manuals have users raise with `ulimit`.
_LIMITS = ("STACK", "NOFILE", "MEMLOCK")


def shells_variables() -> dict[str, str]:
    """Those of the shell that has started this command, also through sudo, which drops most."""
    variables = dict(os.environ)
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process().parent()
        if parent and parent.name() == "sudo":
            shells = parent.environ()
            variables = shells | variables | joined_path(shells, variables)
    return {name: value for name, value in variables.items() if not _OF_THE_LOGIN.fullmatch(name)}


def shells_limits() -> dict[str, tuple[float, float]]:
    """Linux's soft and hard limits by name. Where sudo has lowered one, it is the shell's."""
    processes = [psutil.Process()]
    with contextlib.suppress(psutil.Error):
        parents = processes[0].parents()
        if parents and parents[0].name() == "sudo":  # which may be two processes
            processes += [parent for parent in parents if parent.name() != "sudo"][:1]
    limits: dict[str, tuple[float, float]] = {}
    for process, name in itertools.product(processes, _LIMITS):
        with contextlib.suppress(psutil.Error):
            found = _limit(process, name)
            limits[name] = max(found, limits.get(name, found))
    return limits


def _limit(process: psutil.Process, name: str) -> tuple[float, float]:
    if sys.platform != "linux":
        raise NotImplementedError
    found = process.rlimit(getattr(psutil, f"RLIMIT_{name}"))
    soft, hard = (math.inf if each == psutil.RLIM_INFINITY else each for each in found)
    return soft, hard


def joined_path(first: Mapping[str, str], second: Mapping[str, str]) -> dict[str, str]:
    """PATH, with the folders of one environment and then those that only the other has."""
    paths = (each.get("PATH", "").split(os.pathsep) for each in (first, second))
    folders = dict.fromkeys(folder for path in paths for folder in path if folder)
    return {"PATH": os.pathsep.join(folders)}
