"""What a client finds out about its priority and its service, for whoever administers the PC."""

import contextlib
import os
import sys
from pathlib import Path

from paretolab.client.owner.service_folder import IS_SERVICE
from paretolab.common.protocol.messages import SelfCheck
from paretolab.common.util import platform

LOW_WEIGHT = 0.25  # of a control group, as a share of the usual
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def check_priority() -> SelfCheck:
    """Whether the slots yield the processor to other people's programs.

    Where Linux shares it out among control groups, a nice value counts only within its group.
    """
    group, weight = _outermost_cpu_group()
    if weight <= LOW_WEIGHT:
        return SelfCheck("priority", True)
    if not group:
        return SelfCheck(
            "priority",
            False,
            "Its container competes with other programs as an equal. "
            "Start that with a lower weight, such as --cpu-shares 100.",
        )
    return SelfCheck(
        "priority",
        False,
        f"In the control group {group[:60]}, its slots can take half of the processor from other "
        "programs. `sudo paretolab client ... --at-boot` gives them a group of low weight.",
    )


def _outermost_cpu_group() -> tuple[str, float]:
    """Its name, which is empty for a container, and its weight. That is 0 if there is none."""
    paths = _own_groups()
    if "cpu" in paths:  # the first version of control groups
        name = paths["cpu"].split("/")[1]
        places = {name: _GROUPS / "cpu" / name, "": _GROUPS / "cpu"} if name else {}
        file, usual = "cpu.shares", 1024
    else:
        name = paths.get("", "/").split("/")[1]
        places = {"": _GROUPS, name: _GROUPS / name}
        file, usual = "cpu.weight", 100
    for group, place in places.items():
        with contextlib.suppress(OSError, ValueError):
            return group, int((place / file).read_bytes()) / usual
    # systemd begins to share by groups when somebody logs in.
    return name, 1.0 if name == "system.slice" else 0.0


def _own_groups() -> dict[str, str]:
    """This process's control groups by their controllers. The second version's has no name."""
    paths: dict[str, str] = {}
    with contextlib.suppress(OSError):
        for line in _OWN_GROUPS.read_text(encoding="utf-8", errors="replace").splitlines():
            _, controllers, path = line.split(":", 2)
            paths |= dict.fromkeys(controllers.split(","), path)
    return paths


def check_service() -> list[SelfCheck]:
    """Its account, and whether it has all that `--at-boot` gives. Nothing if it is no service."""
    if os.environ.get(IS_SERVICE):
        return [_check_account()]
    if not _runs_in_a_service():
        return []
    lacks = "the PATH and the licence variables of a shell"
    if platform.WINDOWS:
        lacks += ", a log, and a restart when it dies"
    note = f"Its service lacks {lacks}. Install it again with this version's --at-boot."
    return [_check_account(), SelfCheck("service", False, note)]


def _runs_in_a_service() -> bool:
    if sys.platform == "win32":
        return platform.windows_session() == 0
    return any(path.endswith("/paretolab.service") for path in _own_groups().values())


def _check_account() -> SelfCheck:
    if not platform.is_administrator():
        return SelfCheck("account", True, "It has no administrator's rights.")
    if platform.WINDOWS:
        remedy = "with User Account Control on, and not as the built-in Administrator"
    else:
        remedy = "with SUDO_USER=NAME, for another account"
    note = f"Whoever submits runs code with an administrator's rights. Repeat --at-boot {remedy}."
    return SelfCheck("account", False, note)
