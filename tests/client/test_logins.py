"""Who is logged in, as each kind of system tells it. Its programs are stand-ins."""

import math
import os
import pty
import time
from types import SimpleNamespace

import psutil
import pytest

from paretolab.client.owner import logins
from paretolab.client.owner.logins import Login

LOGINCTL = """
case $1 in
list-sessions) printf '%s';;
show-session) case "$*" in *"-- 3 c1") printf '%s';; *) exit 1;; esac;;
esac
"""
LOCKED_AND_GREETER = r"Class=user\nType=x11\nLockedHint=yes\n\nClass=greeter\nType=x11\n"


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Makes this a system with only these programs, and with users at these terminals."""

    def become(name, has_logind=False, terminals=(), **programs):
        for program, script in programs.items():
            (tmp_path / program).write_text(f"#!/bin/sh\n{script}")
            (tmp_path / program).chmod(0o755)
        users = [SimpleNamespace(terminal=each) for each in terminals]
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.setattr(logins, "sys", SimpleNamespace(platform=name))
        monkeypatch.setattr(logins, "has_logind", lambda: has_logind)
        monkeypatch.setattr(psutil, "users", lambda: users)

    return become


@pytest.mark.parametrize(
    ("listing", "expected"),
    [
        (r" 3 1000 ann seat0\nc1 120 gdm seat0\n", [Login(math.inf)]),
        (r"\n", []),
        (r"9 1000 ann seat0\n", None),  # it cannot be shown
    ],
)
def test_logind_is_asked_about_each_session_that_it_lists(system, listing, expected):
    script = LOGINCTL % (listing, LOCKED_AND_GREETER)
    system("linux", has_logind=True, terminals=["tty2"], loginctl=script)
    assert logins.logins() == expected
    assert "locked screens" in logins.what_is_told()
    assert logins.check().works == (expected is not None)


def test_a_systemd_that_is_installed_but_not_started_has_no_logind(tmp_path, monkeypatch):
    monkeypatch.setattr(logins, "_RUN", tmp_path)
    (tmp_path / "systemd/sessions").mkdir(parents=True)
    assert not logins.has_logind()
    (tmp_path / "systemd/system").mkdir()
    assert logins.has_logind()


def test_without_logind_only_a_terminal_tells_its_idle_time(system):
    ours, theirs = pty.openpty()
    with os.fdopen(ours), os.fdopen(theirs):
        device = os.ttyname(theirs)
        os.utime(device, (time.time() - 10**6,) * 2)
        system("linux", False, [device.removeprefix("/dev/"), "tty2", "pts/gone", None])
        terminal, *others = logins.logins()
    assert terminal.idle_seconds == pytest.approx(10**6, rel=1e-3)
    assert others == [Login(None)] * 3


@pytest.mark.parametrize(
    ("script", "seconds"),
    [("""echo '| "HIDKind" = 7'; echo '| "HIDIdleTime" = 2500000000'""", 2.5), ("exit 1", None)],
)
def test_a_mac_tells_its_idle_time_in_nanoseconds(system, script, seconds):
    system("darwin", terminals=["console"], ioreg=script)
    assert logins.logins() == [Login(seconds)]
    assert logins.what_is_told() == "logins and idle time"
