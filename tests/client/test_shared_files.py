"""Which files make the evaluations take turns, and for how long."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support.lab import wait_until

from paretolab.client.slots.shared_files import SharedFiles
from paretolab.common.errors import EvaluationFailed
from paretolab.common.util import platform

OVERWRITE = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
# An evaluation in another slot. It writes each file that it is told, until its input ends.
OTHER_SLOT = """
import sys
from paretolab.client.slots.shared_files import SharedFiles
with SharedFiles([], lambda is_waiting: None):
    while name := sys.stdin.readline().strip():
        open(name, "w").close()
        print(name, flush=True)
"""


class Slot:
    """Gets its audit events from the test, since a real hook can never be removed."""

    def __init__(self, patch, own):
        hooks, self.waits, self.while_waiting = [], [], lambda: None
        patch.setattr(sys, "addaudithook", hooks.append)
        self.evaluation = SharedFiles([own], self._on_waiting)
        [self._hook] = hooks

    def _on_waiting(self, is_waiting):
        self.waits.append(is_waiting)
        if is_waiting:
            self.while_waiting()

    def audit(self, event, *arguments):
        self._hook(event, arguments)


def locks_of(pid, waiting=False):
    """How many bytes the process holds, or waits for, in the file of turns."""
    file = Path(os.environ["XDG_CACHE_HOME"], "paretolab/turns.lock")
    lines = map(str.split, Path("/proc/locks").read_text().splitlines())
    return sum(
        words[-4] == str(pid) and words[-3].endswith(f":{file.stat().st_ino}")
        for words in lines
        if ("->" in words) == waiting
    )


@pytest.fixture
def slot(tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    (tmp_path / "case").mkdir()
    monkeypatch.chdir(tmp_path / "own")
    return Slot(monkeypatch, tmp_path / "own")


@pytest.fixture
def other(slot):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-c", OTHER_SLOT], **pipes) as process:
        print("../deck.in", file=process.stdin)
        assert process.stdout.readline() == "../deck.in\n"
        yield process


@pytest.mark.parametrize(
    ("event", "turns"),
    [
        (("open", "../deck.in", "w", OVERWRITE), 1),
        (("open", b"../deck.in", "r+", os.O_RDWR), 1),
        (("open", "../deck.in", "r", os.O_RDONLY), 0),
        (("open", "../log.txt", "a", os.O_WRONLY | os.O_APPEND), 0),
        (("open", "../unique", "x", os.O_WRONLY | os.O_EXCL), 0),
        (("open", "deck.in", "w", OVERWRITE), 0),
        (("open", "../own2", "w", OVERWRITE), 1),
        (("open", os.devnull, "w", OVERWRITE), 0),
        (("open", "../__pycache__/model.pyc", "w", OVERWRITE), 0),
        (("open", 1, "w", OVERWRITE), 0),
        (("os.rename", "deck.new", "../deck.in"), 1),
        (("os.rename", "../deck.in", "deck.old"), 0),
        (("os.system", b"solve > '../a b.out' 2>../errors"), 2),
        (("os.system", b"solve >> ../log.txt 2>&1"), 0),
        (("subprocess.Popen", "solve", ["solve", "deck.in"], None), 0),
        (("subprocess.Popen", "sh", ["sh", "-c", "solve > out"], "../case"), 2),
        (("os.listdir", "../case"), 0),
    ],
)
def test_only_overwriting_outside_its_own_folder_takes_a_turn(slot, event, turns):
    with slot.evaluation:
        slot.audit(*event)
        slot.audit(*event)
        assert locks_of(os.getpid()) == turns
    slot.audit(*event)  # between evaluations
    assert locks_of(os.getpid()) == 0
    assert not slot.waits and not slot.evaluation.contended


def test_a_file_that_the_code_locks_is_left_to_it(slot):
    with slot.evaluation, Path("../results.csv").open("w") as results:
        for name in ("../results.csv", "../deck.in"):
            slot.audit("open", name, "w", OVERWRITE)
        assert locks_of(os.getpid()) == 2
        slot.audit("fcntl.flock", results.fileno(), 2)
        assert locks_of(os.getpid()) == 1


def test_it_waits_until_the_other_evaluation_has_ended(slot, other):
    slot.while_waiting = other.stdin.close
    with slot.evaluation:
        slot.audit("open", "../deck.in", "w", OVERWRITE)
        assert (locks_of(other.pid), locks_of(os.getpid())) == (0, 1)
    assert slot.waits == [True, False]


def test_of_two_that_wait_for_each_other_one_fails_and_the_other_goes_on(slot, other):
    with slot.evaluation:
        slot.audit("open", "../mesh.in", "w", OVERWRITE)
        print("../mesh.in", file=other.stdin)
        wait_until(lambda: locks_of(other.pid, waiting=True), "the other slot to wait")
        with pytest.raises(EvaluationFailed, match=r"waited for each other at .*deck\.in"):
            slot.audit("open", "../deck.in", "w", OVERWRITE)
    assert other.stdout.readline() == "../mesh.in\n"


def test_a_file_system_without_locks_fails_no_evaluation(slot, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError("No locks available")

    monkeypatch.setattr(platform, "lock_byte", refuse)
    with slot.evaluation:
        slot.audit("open", "../deck.in", "w", OVERWRITE)
    assert not slot.waits


@pytest.mark.parametrize("is_on_the_homes_disk", [True, False])
def test_pcs_with_one_home_take_turns_only_at_files_on_its_disk(
    slot, tmp_path, monkeypatch, is_on_the_homes_disk
):
    deck = tmp_path / "deck.in" if is_on_the_homes_disk else Path("/sys/deck.in")
    with slot.evaluation:
        for name in ("pc1", "pc2"):
            monkeypatch.setattr("socket.gethostname", lambda name=name: name)
            slot.audit("open", deck, "w", OVERWRITE)
        assert locks_of(os.getpid()) == (1 if is_on_the_homes_disk else 2)
