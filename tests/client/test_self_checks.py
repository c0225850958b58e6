"""What a PC finds out about itself, and how that is shown."""

import os

import pytest
from support.lab import wait_until

from paretolab.client.owner import awake, self_checks
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import Capacity, FromClient, SelfCheck
from paretolab.formatting import self_checks_of

INHIBIT = """#!/bin/sh
cd "$(dirname "$0")"
[ "$1" = --what=idle ] || [ -e allowed ] || { echo Access denied >&2; exit 1; }
touch -- "$1"; cat; rm -- "$1"
"""


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    def become(own, files):
        for name, text in {"own": own, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(self_checks, "_OWN_GROUPS", tmp_path / "own")
        monkeypatch.setattr(self_checks, "_GROUPS", tmp_path)

    return become


@pytest.mark.parametrize(
    ("own", "files", "remedy"),
    [
        ("0::/", {}, None),
        ("0::/user.slice/session-3.scope", {}, None),
        ("0::/paretolab.service", {"paretolab.service/cpu.weight": 10}, None),
        ("0::/system.slice/paretolab.service", {}, "--at-boot"),
        ("0::/user.slice/a", {"user.slice/cpu.weight": 100, "user.slice/a/cpu.weight": 1}, "sudo"),
        ("0::/", {"cpu.weight": 100}, "--cpu-shares"),
        ("0::/", {"cpu.weight": 4}, None),
        ("1:cpu,cpuacct:/\n0::/system.slice/a", {"cpu/cpu.shares": 1024}, None),
        ("1:cpu,cpuacct:/docker/a", {"cpu/cpu.shares": 1024}, "--cpu-shares"),
    ],
)
def test_priority_works_only_if_the_outermost_group_is_light(control_groups, own, files, remedy):
    control_groups(own, files)
    check = self_checks.check_priority()
    assert check.works == (remedy is None) and (remedy or "") in check.note


def test_a_service_of_an_earlier_version_asks_to_be_installed_again(control_groups, monkeypatch):
    def verdicts():
        return {check.subject: check.works for check in self_checks.check_service()}

    control_groups("0::/user.slice/session-3.scope", {})
    assert verdicts() == {}
    control_groups("0::/system.slice/paretolab.service", {})
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    assert verdicts() == {"account": False, "service": False}
    monkeypatch.setenv("PARETOLAB_SERVICE", "1")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert verdicts() == {"account": True}


def test_a_refused_sleep_lock_is_reported_and_asked_for_again(tmp_path, monkeypatch):
    (tmp_path / "systemd-inhibit").write_text(INHIBIT)
    (tmp_path / "systemd-inhibit").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(awake, "RETRY_SECONDS", 0)
    inhibitor = awake.SleepInhibitor()
    assert not inhibitor.check.works and "Access denied" in inhibitor.check.note
    wait_until(lambda: inhibitor.hold(True) or (tmp_path / "--what=idle").exists())
    assert not inhibitor.check.works
    (tmp_path / "allowed").touch()
    wait_until(lambda: inhibitor.hold(True) or inhibitor.check.works)
    assert (tmp_path / "--what=sleep").exists()
    inhibitor.hold(False)
    wait_until(lambda: not any(tmp_path.glob("--what=*")))


def test_pcs_that_are_alike_share_a_line_and_their_text_stays_text():
    good, bad = SelfCheck("priority", True), SelfCheck("priority", False, "\x1b[2J\n[red]")
    assert self_checks_of([("a", (bad,)), ("b", (good,)), ("c", (good,))])[1:] == [
        "  priority: yes on b, c.",
        "  priority: NO on a. ?[2J?[red]",
    ]


@pytest.mark.parametrize("checks", [[SelfCheck("a", True)] * 9, [SelfCheck("a", True, "b" * 401)]])
def test_what_a_pc_reports_is_bounded(checks):
    with pytest.raises(codec.ProtocolError):
        codec.decode(codec.encode(Capacity(1, self_checks=checks)), FromClient)
