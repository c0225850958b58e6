"""Finds, measures and ends a slot together with everything that it started."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import psutil

from paretolab.common.util import platform

# Inherited through the environment, so it also marks descendants whose parents are gone.
MARK = "PARETOLAB_SLOT"


class Memory(NamedTuple):
    """The bytes that a process and its descendants hold."""

    now: int
    peak: int  # that, or the most that any one of them has ever held


def marked(mark: str) -> list[psutil.Process]:
    """The processes whose mark starts with `mark`, and their descendants."""
    found = [process for process in psutil.process_iter() if has_mark(process, mark)]
    trees = trees_of(process.pid for process in found).values() if found else []
    return list(dict.fromkeys(itertools.chain(found, *trees)))


def end_marked(mark: str) -> None:
    """Kill the processes whose mark starts with `mark`, their descendants and their groups."""
    # A second pass catches what was started while the first was looking.
    for _ in range(3):
        if not (processes := marked(mark)):
            return
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()
            platform.kill_group(process.pid)


def trees_of(pids: Iterable[int]) -> dict[int, list[psutil.Process]]:
    """Each of these processes with its descendants, from one look at all the machine's."""
    processes = {}
    children = defaultdict(list)
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            children[process.ppid()].append(process)
            processes[process.pid] = process
    trees = {pid: [processes[pid]] if pid in processes else [] for pid in pids}
    for tree in trees.values():
        for parent in tree:  # which grows meanwhile
            tree += [child for child in children[parent.pid] if _is_child(child, parent)]
    return trees


def _is_child(child: psutil.Process, parent: psutil.Process) -> bool:
    """On Windows an orphan keeps its parent's id, which a later process may get."""
    with contextlib.suppress(psutil.Error):
        return not platform.WINDOWS or child.create_time() >= parent.create_time()
    return False


def memory_of(tree: Iterable[psutil.Process]) -> Memory:
    """What these processes hold."""
    now = 0
    peak = 0
    for process in tree:
        with contextlib.suppress(psutil.Error, OSError):
            now += process.memory_info().rss
            peak = max(peak, platform.peak_memory(process))
    return Memory(now, max(now, peak))


def has_mark(process: psutil.Process, mark: str) -> bool:
    """Whether the process's mark starts with this one."""
    try:
        return process.environ().get(MARK, "").startswith(mark)
    except (psutil.Error, OSError):
        return False
