"""Readers never write, everything read back is checked, and only damage is called damage."""

import contextlib
import os
import random
import shutil
import sqlite3
from pathlib import PureWindowsPath

import numpy as np
import pytest
from support.lab import REPOSITORY, wait_until

import paretolab as pl
from paretolab.common.util import platform
from paretolab.rendering.tables import table_of
from paretolab.server.storage import database
from paretolab.server.storage.reading import uri_of
from paretolab.server.storage.store import Store

GRID = """
import paretolab as pl

STIFFNESS = float(open("k.txt").read().split("=")[1])

def grid(a, b):
    if a % 7 == 6:
        raise ValueError("no mesh")
    return {"f": STIFFNESS * a + b, "g": 60 - a + b}

variables = {"a": pl.Integer(0, 60), "b": pl.Integer(0, 60)}
problem = pl.Problem(grid, variables=variables, objectives=["f", "g"], files=["k.txt"])
"""


def everything_in(folder):
    with Store.for_reading(folder) as store:
        return list(table_of(store, "all")[1]), store.final_designs().front.F.tolist()


def files_in(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_no_flipped_bit_changes_what_is_read_or_what_the_run_goes_on_with(tmp_path):
    (tmp_path / "grid.py").write_text(GRID)
    (tmp_path / "k.txt").write_text("STIFFNESS=5.0")
    folder = tmp_path / "run"
    assert pl.optimize(tmp_path / "grid.py", population=20, evaluations=100, out=folder).failures
    intact = (folder / "run.db").read_bytes()
    with Store.for_reading(folder) as store:
        designs = np.vstack([batch.X for batch in store.records.batches()])[::10]

    def for_resuming():
        with Store.for_writing(folder) as store:
            memory = [store.records.recall(design).values.tobytes() for design in designs]
            return store.bundle().contents, memory, store.checkpoint().issued, store.counters

    expected = {each: each() for each in (for_resuming, lambda: everything_in(folder))}
    used = [place for place, byte in enumerate(intact) if byte]
    rng, refused = random.Random(1), 0
    for place in [intact.index(b"STIFFNESS=5") + 10, *rng.sample(used, 600)]:
        damaged = bytearray(intact)
        damaged[place] ^= 1 << rng.randrange(8)
        for read, value in expected.items():
            (folder / "run.db").write_bytes(damaged)
            try:
                assert read() == value, place
            except pl.InputError:
                refused += 1
    assert refused > 600


def test_a_remembered_answer_of_format_1_is_checked_against_its_evaluation(tmp_path):
    folder = shutil.copytree(REPOSITORY / "tests/data/format-1", tmp_path / "old")
    with contextlib.closing(sqlite3.connect(folder / "run.db")) as connection, connection:
        connection.execute("UPDATE memory SET answer = zeroblob(length(answer))")
        [id] = connection.execute("SELECT min(id) FROM memory").fetchone()
    with Store.for_writing(folder) as store:
        stored = store.records.find(id)
        assert store.records.recall(stored.X[0]).values.tolist() == stored.values.tolist()
        assert stored.values.all()


@pytest.mark.parametrize("name", ["format-1-async", "format-1-killed"])
def test_reading_leaves_a_folder_as_it_is(tmp_path, name):
    folder = shutil.copytree(REPOSITORY / "tests/data" / name / "run", tmp_path / "a ?#%20 ü")
    before = files_in(folder)
    assert len(everything_in(folder)[0]) > 10
    assert files_in(folder) == before


@pytest.mark.parametrize("sees_the_lock", [True, False])
def test_a_reader_leaves_a_live_log_alone(lab, monkeypatch, sees_the_lock):
    folder = lab.folder / "a"
    run = lab.start("run", "zdt1", "--clients", 0, "--delay", 0.02, "--out", "a")
    run.wait_for("population")
    assert platform.is_locked(folder / "run.lock")
    if not sees_the_lock:
        monkeypatch.setattr(platform, "is_locked", lambda path: False)
    seen = wait_until(lambda: (count := pl.load(folder).evaluations) > 30 and count)
    run.kill()
    run.wait()
    before = files_in(folder)
    assert pl.load(folder).evaluations >= seen
    assert files_in(folder) == before and "run.db-wal" in before


def test_a_slow_result_is_flushed_while_a_reader_is_open(tmp_path, monkeypatch):
    pl.optimize("zdt1", evaluations=10, out=tmp_path, surrogate=False)
    flushed = []
    monkeypatch.setattr(os, "fsync", lambda file: flushed.append(os.fstat(file).st_ino))
    with Store.for_writing(tmp_path) as store:
        store.put("note", 1)
        store.commit()
        with Store.for_reading(tmp_path) as reader:
            store.put("note", 2)
            store.commit(to_disk=True)
            assert reader.get("note", int) == 1
        assert flushed == [(tmp_path / "run.db-wal").stat().st_ino]


def test_a_run_that_changes_under_a_reader_is_not_called_damaged(tmp_path):
    pl.optimize("zdt1", evaluations=100, out=tmp_path, surrogate=False)
    with pytest.raises(pl.RunError, match="changed while it was read"), Store.for_reading(tmp_path):
        pl.optimize("zdt1", evaluations=200, out=tmp_path, surrogate=False)


def test_a_file_that_cannot_be_opened_is_not_called_damaged(tmp_path):
    with pytest.raises(pl.RunError, match="Cannot read"), database.explained(tmp_path, False):
        sqlite3.connect(tmp_path / "absent/run.db")


def test_the_address_of_a_share_or_a_drive_has_no_host():
    assert uri_of(PureWindowsPath(r"\\files\home\a b\run.db")) == "file:////files/home/a%20b/run.db"
    assert uri_of(PureWindowsPath(r"Z:\run.db")) == "file:///Z%3A/run.db"


def test_an_emptied_database_beside_its_front_is_damage_and_not_a_fresh_start(tmp_path):
    pl.optimize("zdt1", evaluations=5, out=tmp_path)
    (tmp_path / "run.db").write_bytes(b"")
    for use in (pl.load, lambda out: pl.optimize("zdt1", evaluations=5, out=out)):
        with pytest.raises(pl.InputError, match="is damaged"):
            use(tmp_path)
