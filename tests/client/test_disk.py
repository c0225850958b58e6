"""What a client keeps on its PC's disk stays within the stated limits."""

import os
import signal
import socket
import subprocess
import sys
import time

import pytest
from support.lab import wait_until

import paretolab as pl
from paretolab.client import run_folders
from paretolab.client.slots.folders import EvaluationFolders
from paretolab.client.transport.file_cache import FileCache
from paretolab.common import caps
from paretolab.common.util import disk

SLOW = """
import pathlib, time, paretolab as pl
def f(x):
    (pl.current_evaluation().folder / "scratch.dat").write_text("half a solution")
    time.sleep(600)
problem = pl.Problem(f, bounds=([0], [1]), objectives=1)
"""


def aged(path, days, size=100):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(size))
    for each in (path, path.parent):
        os.utime(each, (time.time() - days * 86_400,) * 2)


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_the_cache_loses_what_is_long_unused_and_then_the_oldest(tmp_path, monkeypatch):
    monkeypatch.setattr(caps, "CACHE_BYTES", 350)
    for name, days in {"new": 0, "last-week": 7, "last-month": 20, "last-year": 365}.items():
        aged(tmp_path / name, days, size=1 if days > 30 else 100)
    cache = FileCache(tmp_path)
    assert names(tmp_path) == {"new", "last-week", "last-month"}
    cache.make_room({"last-month", "coming"}, size=200)
    assert names(tmp_path) == {"new", "last-month"}


def test_earlier_runs_folders_are_swept_unless_the_user_asked_to_keep_them(monkeypatch):
    monkeypatch.setattr(caps, "KEPT_BYTES", 150)
    runs = disk.user_folder() / "evaluations"
    for name, days in {"this": 9, "new": 1, "old": 2}.items():
        aged(runs / name / "log", days)
    aged(runs / "kept" / run_folders.KEEP_MARK, 90)
    assert run_folders.evaluations_of("this") == runs / "this"
    assert names(runs) == {"this", "new", "kept"}


def test_failures_keep_their_folders_up_to_the_cap_and_without_large_inputs(tmp_path, monkeypatch):
    monkeypatch.setattr(caps, "KEPT_BYTES", 250)
    folders, kept = EvaluationFolders(tmp_path), []
    for id in (0, 0, 1, 2):
        folder = folders.make(str(id))
        (folder / "log").write_bytes(bytes(100))
        (folder / "mesh").write_bytes(bytes(caps.MEGABYTE))
        kept.append(folders.keep_failed(folder, inputs=["mesh"]))
    assert kept == [True, True, True, False]
    assert sorted(tmp_path.glob("[0-9]*/*")) == [tmp_path / "0/log", tmp_path / "1/log"]


def test_the_next_client_removes_what_a_killed_one_left_but_nothing_of_a_live_one(tmp_path):
    live = disk.Scratch(tmp_path)
    dies = f"from {disk.__name__} import *; held = Scratch(Path()); os._exit(0)"
    subprocess.run([sys.executable, "-c", dies], cwd=tmp_path, check=True)
    assert len(names(tmp_path)) == 2
    disk.Scratch(tmp_path).close()
    assert names(tmp_path) == {live.path.name}
    live.close()


def test_a_client_that_is_just_taking_its_lock_is_not_taken_for_dead(tmp_path):
    (starting := tmp_path / f"{socket.gethostname()}-1234").mkdir()
    (starting / "lock").touch()
    disk.Scratch(tmp_path).close()
    assert starting.exists()


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
def test_a_client_that_is_stopped_in_mid_evaluation_leaves_only_its_cache(lab, private_home):
    lab.write("model.py", SLOW)
    lab.server("model.py", "--out", "run")
    client, cache = lab.client(), private_home / "cache/paretolab"
    wait_until(lambda: list(cache.rglob("scratch.dat")), "an evaluation")
    client.send_signal(signal.SIGTERM)
    client.wait()
    assert not [*cache.rglob("scratch.dat"), *cache.glob("running/*")]


def test_a_full_disk_is_named_and_is_no_designs_failure(lab):
    full = lab.write("full", "")
    lab.write(
        "model.py",
        "import errno, os, paretolab as pl\n"
        "def f(x):\n"
        f"    if os.path.exists({str(full)!r}):\n"
        "        raise OSError(errno.ENOSPC, 'No space left on device')\n"
        "    return x[0], 1 - x[0]\n"
        "problem = pl.Problem(f, bounds=([0], [1]), objectives=2)\n",
    )
    server = lab.server("model.py", "--evaluations", 20, "--no-surrogate", "--out", "run")
    lab.client("--name", "pc7")
    server.wait_for("pc7 cannot evaluate. It is set aside until it works again: No space left")
    full.unlink()
    server.finish()
    result = pl.load(lab.folder / "run")
    assert (result.failures, len(result.rows)) == (0, 20)
