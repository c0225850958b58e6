"""What a client keeps on its PC's disk stays within the stated limits."""

import contextlib
import os
import signal
import sys
import time

import pytest
from support.lab import files_named, wait_until

import paretolab as pl
from paretolab.client import kept_files, run_folders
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
    cache.make_room({"last-month", "coming"}, size=200, needed=0)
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


def test_a_run_that_another_pc_works_on_keeps_its_folders_though_no_lock_shows(monkeypatch):
    monkeypatch.setattr(caps, "KEPT_BYTES", 0)
    for name in ("theirs", "over"):
        aged(disk.user_folder() / "evaluations" / name / "log", 1)
    (disk.user_folder() / "running/other-pc/theirs").mkdir(parents=True)
    run_folders.sweep_evaluations()
    assert names(disk.user_folder() / "evaluations") == {"theirs"}


def test_a_pc_makes_room_only_among_its_own_kept_files(tmp_path, monkeypatch):
    aged(result := tmp_path / "result", 0)
    kept_files.KeptFiles(tmp_path, "pc1").put("a", tmp_path, [result])
    theirs = names(tmp_path / kept_files.FOLDER)
    monkeypatch.setattr(caps, "KEPT_BYTES", 0)
    monkeypatch.setattr(kept_files, "SWEEP_BYTES", 0)
    kept_files.KeptFiles(tmp_path, "pc2").put("b", tmp_path, [result])
    assert names(tmp_path / kept_files.FOLDER) == theirs != set()


def test_a_held_folder_is_never_swept(tmp_path):
    aged(tmp_path / "used/module.py", 0)
    first = disk.Hold(tmp_path / "used")
    second = disk.Hold(tmp_path / "used")
    aged(tmp_path / "used/module.py", 365)
    for hold, left in ((first, {"used"}), (second, set())):
        hold.close()
        disk.sweep(tmp_path.iterdir(), 0)
        assert names(tmp_path) == left


def test_what_is_held_in_the_cache_stays_new_for_pcs_that_see_no_locks(monkeypatch):
    monkeypatch.setattr(disk, "DAY", 0.01)
    folder = disk.user_folder() / "environments/used"
    aged(folder / "module.py", 365)
    with contextlib.closing(disk.Hold(folder)):
        aged(folder / "module.py", 365)
        wait_until(lambda: disk.seconds_unused(folder) < 86_400)


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
def test_a_client_that_is_stopped_in_mid_evaluation_leaves_only_its_cache(lab, private_home, how):
    lab.write("model.py", SLOW)
    lab.server("model.py", "--out", "run")
    client, cache = lab.client(), private_home / "cache/paretolab"
    wait_until(lambda: files_named(cache, "scratch.dat"), "an evaluation")
    client.send_signal(signal.Signals[how])
    client.wait()
    if how == "SIGKILL":  # which leaves it to the watchdog
        wait_until(lambda: not list(cache.glob("evaluations/*/[0-9]*")), "the watchdog")
        wait_until(lambda: not list(cache.glob("running/*")), "the watchdog")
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
