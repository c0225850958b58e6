"""A lab's files: any may be damaged or lack room, and none is written without need."""

import contextlib
import errno
import shutil
import sqlite3

import pytest

import paretolab as pl
from paretolab.common.protocol.requests import (
    Accepted,
    CancelRun,
    Describe,
    LabState,
    ListedRun,
    Submit,
)
from paretolab.server.lab import queue as queue_module
from paretolab.server.lab.advice import explain_to_user
from paretolab.server.lab.log import LabLog
from paretolab.server.lab.queue import ENTRY_COPY, MOST_WAITING_CHANGES, QueueEntry, RunQueue
from paretolab.server.lab.request_handler import RequestHandler
from paretolab.server.lab.runs import Runs
from paretolab.server.lab.sharing import SlotSharing
from paretolab.server.lab.state_file import StateFiles, stored_state
from paretolab.server.lab.transfers import Transfers
from paretolab.server.storage import database

DAMAGE = {
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:40]),
    "zeros": lambda path: path.write_bytes(bytes(300)),
    "no text": lambda path: path.write_bytes(path.read_bytes().replace(b"ann", b"\xff\xfe")),
    "another run": lambda path: path.write_bytes(path.read_bytes().replace(b"Wing", b"pump")),
    "deleted": lambda path: path.unlink(),
}


def opened(folder):
    return RunQueue(folder, LabLog(folder, lambda line: None))


@pytest.fixture
def folder(tmp_path):
    """A lab whose one run is cancelled, with a change that waits."""
    pl.optimize("zdt1", evaluations=8, population=8, surrogate=False, out=tmp_path / "Wing")
    entry = QueueEntry(ListedRun("Wing", "ann", "cancelled"), has_opened=True)
    entry.add_change("first", b"1")
    opened(tmp_path).save(entry)
    return tmp_path


@pytest.fixture
def serving(folder):
    """Its runs' processes end at once."""
    with contextlib.ExitStack() as stack:

        def serve():
            queue, log = opened(folder), LabLog(folder, lambda line: None)
            runs = Runs(queue, SlotSharing(), log, ["true"])
            transfers = Transfers(folder / ".lab/transfers")
            stack.callback(runs.close)
            stack.callback(transfers.close)
            handler = RequestHandler(queue, runs, transfers, log, None)
            return queue, lambda request: handler.answer(request, "here")

        yield serve


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_rebuilt_from_its_copy_or_else_from_the_results(folder, damage):
    (folder / "Wing" / ENTRY_COPY).unlink()  # as in a lab of version 1.2
    opened(folder)
    DAMAGE[damage](folder / ".lab/queue/wing.json")
    [entry] = opened(folder)
    assert (entry.listed.user, entry.listed.state) == ("ann", "cancelled")
    assert entry.waiting_changes == {"first": b"1"}
    for path in (folder / ".lab/queue/wing.json", folder / "Wing" / ENTRY_COPY):
        DAMAGE[damage](path)
    [entry] = opened(folder)
    listed = entry.listed
    assert (listed.name, listed.user, listed.state, listed.evaluations) == ("Wing", "", "done", 8)


def test_whoever_continues_a_run_without_an_owner_gets_it(folder, serving):
    shutil.rmtree(folder / ".lab")
    (folder / "Wing" / ENTRY_COPY).unlink()
    queue, ask = serving()
    assert ask(Submit("wing", "bo", None, changes=b"2")) == Accepted()
    assert "bo has a run" in ask(Submit("wing", "cy", None)).reason
    assert queue.require("wing").is_open


def test_a_damaged_database_is_listed_with_advice_for_a_labs_user(folder, serving):
    shutil.rmtree(folder / ".lab")
    (folder / "Wing" / ENTRY_COPY).unlink()
    (folder / "Wing/run.db").write_bytes(b"rubbish" * 99)
    queue, ask = serving()
    for text in (queue.require("wing").listed.note, ask(Describe("wing", database.FORMAT)).reason):
        assert "Wing/run.db is damaged" in text and "under another name" in text
        assert "--out" not in text and str(folder) not in text


@pytest.mark.parametrize("cause", ["SQLITE_FULL", "SQLITE_BUSY", "SQLITE_IOERR"])
def test_the_advice_for_a_failing_disk_is_a_command_of_the_lab(tmp_path, cause):
    error = sqlite3.OperationalError("no good")
    error.sqlite_errorname = cause
    with pytest.raises(pl.RunError) as raised, database.explained(tmp_path / "wing"):
        raise error
    text = explain_to_user(raised.value, tmp_path / "wing")
    assert text.endswith("paretolab submit --name wing") and "resume" not in text


def test_changes_wait_in_their_order_through_a_cancel_and_a_kill_up_to_a_limit(folder, serving):
    _, ask = serving()
    ids = [str(number) for number in range(MOST_WAITING_CHANGES - 1)]
    for id in ids:
        assert ask(Submit("wing", "ann", None, changes=b"2", change_id=id)) == Accepted()
    assert "which is the most" in ask(Submit("wing", "ann", None, changes=b"2")).reason
    ask(CancelRun("wing", "ann"))
    assert list(opened(folder).require("wing").waiting_changes) == ["first", *ids]


def test_on_a_full_disk_a_change_is_declined_and_a_cancel_is_saved_later(
    folder, serving, monkeypatch
):
    def fail(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    queue, ask = serving()
    ask(Submit("wing", "ann", None))
    with monkeypatch.context() as full:
        full.setattr(queue_module, "_write_to_disk", fail)
        assert ask(CancelRun("wing", "ann")) == Accepted()
        assert "No space" in ask(Submit("wing", "ann", None, changes=b"2")).reason
    queue.save_the_rest()
    [entry] = opened(folder)
    assert (entry.listed.state, list(entry.waiting_changes)) == ("cancelled", ["first"])


def test_only_the_part_of_the_state_that_has_changed_is_written(tmp_path):
    def written():
        return {path.name: path.read_bytes() for path in (tmp_path / ".lab").iterdir()}

    (tmp_path / ".lab").mkdir()
    runs = [ListedRun(f"run{number}", "ann", "done", submitted=number) for number in range(2000)]
    runs[7].state = "running"
    files = StateFiles(tmp_path)
    files.store(LabState(1.0, runs, []))
    before = written()
    files.store(LabState(2.0, runs, []))
    assert written() == before
    runs[7].evaluations += 1
    files.store(LabState(3.0, runs, []))
    assert sum(len(new) for name, new in written().items() if new != before[name]) < 10_000
    assert stored_state(tmp_path) == LabState(3.0, runs, [])
