"""The calls that differ between systems. `tests/platforms/windows.py` runs Windows' own."""

import errno
import os
import resource
import signal
import subprocess
import sys

import pytest
from filelock import FileLock

from paretolab.common.util import platform


@pytest.mark.parametrize(
    "word", ["a/b.csv", "my run", "mass<=2", "it's", 'say "x"', "$HOME", "`id`", "a\\b", "50%", ""]
)
def test_a_quoted_word_comes_through_a_shell_unchanged(word):
    command = f"printf '[%s]' {platform.quote(word)}"
    assert subprocess.check_output(command, shell=True, text=True) == f"[{word}]"


def test_a_windows_path_gets_double_quotes(monkeypatch):
    monkeypatch.setattr(platform, "WINDOWS", True)
    assert platform.quote(r"C:\my runs\$a") == r'"C:\my runs\$a"'


@pytest.mark.parametrize(
    ("status", "words", "is_from_outside"),
    [
        (1, "exited with status 1", False),
        (-signal.SIGKILL, "was ended by SIGKILL", True),
        (-signal.SIGSEGV, "was ended by SIGSEGV", False),
        (-40, "was ended by signal 40", False),
    ],
)
def test_an_exit_is_named_and_a_crash_is_told_from_a_kill(status, words, is_from_outside):
    assert platform.describe_exit(status) == words
    assert platform.killed_from_outside(status) == is_from_outside


def test_on_windows_the_task_manager_is_told_from_an_access_violation(monkeypatch):
    monkeypatch.setattr(platform, "WINDOWS", True)
    assert platform.killed_from_outside(1) and not platform.killed_from_outside(0xC0000005)


@pytest.mark.parametrize(
    ("limits", "raised"),
    [
        ((256, 4096), [(1000, 4096)]),
        ((256, 512), [(512, 512)]),
        ((256, -1), [(1000, -1)]),
        ((1024, 4096), []),
        ((-1, -1), []),
    ],
)
def test_the_limit_on_open_files_is_raised_as_far_as_it_may_be(monkeypatch, limits, raised):
    asked = []
    monkeypatch.setattr(resource, "getrlimit", lambda kind: limits)
    monkeypatch.setattr(resource, "setrlimit", lambda kind, new: asked.append(new))
    platform.allow_open_files(1000)
    assert asked == raised


def test_a_lock_is_seen_only_while_it_is_held_and_looking_writes_nothing(tmp_path):
    path = tmp_path / "lock"
    assert not platform.is_locked(path) and not path.exists()
    with FileLock(path):
        assert platform.is_locked(path)
    assert not platform.is_locked(path)


def test_a_locked_byte_is_refused_to_another_process_and_its_neighbour_is_not(tmp_path):
    trial = "import fcntl, sys; fcntl.lockf(0, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, int(sys.argv[1]))"
    with (tmp_path / "locks").open("w") as file:

        def is_free(place):
            command = [sys.executable, "-S", "-c", trial, str(place)]
            return not subprocess.run(command, stdin=file, capture_output=True).returncode

        assert platform.lock_byte(file.fileno(), 7, wait=False)
        assert (is_free(7), is_free(8)) == (False, True)
        platform.unlock_byte(file.fileno(), 7)
        assert is_free(7)


def test_a_lock_that_cannot_work_is_not_taken_for_a_busy_one():
    with open(os.devnull, "rb") as file, pytest.raises(OSError) as raised:  # noqa: PTH123
        platform.lock_byte(file.fileno(), 0, wait=True)
    assert raised.value.errno == errno.EBADF
