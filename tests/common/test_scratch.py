"""Temporary folders go when their process does, however it ends, and never before."""

import errno
import os
import re
import socket
import subprocess
import sys
import time

import psutil
import pytest
from support.lab import REPOSITORY, files_named, wait_until

from paretolab.common.util import disk, platform
from paretolab.common.util.scratch import Scratch, TemporaryFolder

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and locks")

OWNER = """
import pathlib, sys
from paretolab.common.util.scratch import TemporaryFolder
with TemporaryFolder(pathlib.Path(sys.argv[1])) as folder:
    (folder / "mesh").touch()
    print(flush=True)
    input()
"""
STALLING = """
import time, paretolab as pl
def f(x):
    (pl.current_evaluation().folder / "solution").touch()
    time.sleep(600)
problem = pl.Problem(f, bounds=([0], [1]), objectives=1)
"""


def left_by_a_power_cut(parent):
    command = [sys.executable, "-c", OWNER, parent]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        owner.stdout.readline()
        [watchdog] = psutil.Process(owner.pid).children()
        watchdog.kill()
        owner.kill()
    [mesh] = parent.rglob("mesh")
    return mesh.parents[1]


@pytest.mark.parametrize(
    "command",
    [["check"], ["run", "--clients", 0, "--out", "a"], ["run", "--clients", 1, "--out", "a"]],
    ids=["check", "in process", "local clients"],
)
def test_a_killed_command_leaves_no_copy(lab, command):
    lab.write("model.py", STALLING)
    (temporary := lab.folder / "tmp").mkdir()
    program = lab.start(*command, "model.py", env={"TMPDIR": str(temporary)})
    wait_until(lambda: files_named(lab.folder, "solution"), "an evaluation")
    program.kill()
    wait_until(lambda: not lab.processes(), "its watchdogs to end")
    assert not [
        *temporary.iterdir(),
        *lab.folder.glob("a/.running/*"),
        *lab.folder.rglob("solution"),
    ]


def test_a_slot_that_is_ended_leaves_none_of_its_own_copies(lab):
    # As in a comparison, whose slots each open the problem.
    own = "from paretolab.common.util.scratch import TemporaryFolder; own = TemporaryFolder()"
    lab.write("model.py", own + STALLING.replace("pl.current_evaluation().folder", "own.path"))
    (temporary := lab.folder / "tmp").mkdir()
    program = lab.start("run", "model.py", "--clients", 1, env={"TMPDIR": str(temporary)})
    wait_until(lambda: files_named(lab.folder, "solution"), "an evaluation")
    program.terminate()
    wait_until(lambda: not lab.processes(), "the run to end")
    assert not [*temporary.iterdir(), *lab.folder.rglob("solution")]


def test_the_next_process_removes_what_a_power_cut_left_and_nothing_else(tmp_path):
    live = Scratch(tmp_path)
    kept = Scratch(tmp_path)
    for each in (live, kept):
        (each.path / "data").touch()
    kept.keep()
    (users := tmp_path / "paretolab-results").mkdir()
    (starting := live.path.with_name(f"{live.path.name[:-8]}00000000")).mkdir()
    left_by_a_power_cut(tmp_path)
    Scratch(tmp_path).close()
    assert set(tmp_path.iterdir()) == {live.path, kept.path, users, starting}


def test_another_pcs_folder_stays_until_it_has_not_been_renewed_for_a_month(monkeypatch):
    theirs = left_by_a_power_cut(disk.user_folder() / "running")
    monkeypatch.setattr(socket, "gethostname", lambda: "another")
    for days, stays in ((29, True), (31, False)):
        os.utime(theirs, (time.time() - days * 86_400,) * 2)
        Scratch(theirs.parent).close()
        assert theirs.exists() == stays


def test_a_share_without_a_lock_server_loses_no_live_folder(tmp_path, monkeypatch):
    import fcntl

    def only_on_folders(descriptor, how, flock=fcntl.flock):
        if not os.path.isdir(descriptor):  # noqa: PTH112
            raise OSError(errno.ENOLCK, "No locks available")
        flock(descriptor, how)

    dead = left_by_a_power_cut(tmp_path)
    monkeypatch.setattr(fcntl, "flock", only_on_folders)
    with TemporaryFolder(tmp_path) as live:
        Scratch(tmp_path).close()
        assert live.exists() and not dead.exists()


def test_many_folders_share_one_watchdog_which_ends_with_the_last(tmp_path):
    before = set(psutil.Process().children())
    folders = [TemporaryFolder(tmp_path) for _ in range(20)]
    [watchdog] = set(psutil.Process().children()) - before
    assert platform.is_folder_held(folders[0].path.parent)
    folders.clear()
    assert not watchdog.is_running() and not list(tmp_path.iterdir())


def test_the_source_makes_temporary_folders_in_no_other_way():
    making = re.compile(r"mkdtemp|mkstemp|TemporaryDirectory|NamedTemporaryFile")
    parts = ("app", "client", "common", "server")
    sources = [path for part in parts for path in (REPOSITORY / part).rglob("*.py")]
    found = {path.name for path in sources if making.search(path.read_text(encoding="utf-8"))}
    # An evaluation's folder outlasts a failure, so a watchdog is told of it while it runs.
    assert found == {"scratch.py", "context.py"}
