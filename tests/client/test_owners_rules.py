"""When a PC is lent, and what its system tells of its use."""

import datetime
import math

import pytest

import paretolab as pl
from paretolab.client.owner import pause
from paretolab.client.owner.logins import Login, read_logind
from paretolab.client.owner.rules import Hours, LendingPolicy, Observation, OwnersRules
from paretolab.common.util.sizes import read_size

NOON = datetime.datetime(2031, 3, 14, 12).timestamp()


@pytest.mark.parametrize(
    ("text", "lent", "not_lent"),
    [
        ("18:00-07:30", ["18:00", "23:59", "00:00", "07:29"], ["07:30", "12:00", "17:59"]),
        ("9:00 – 17:00", ["09:00", "16:59"], ["08:59", "17:00"]),
        ("22:00-24:00", ["22:00", "23:59"], ["00:00", "21:59"]),
        ("00:00-24:00", ["00:00", "23:59"], []),
    ],
)
def test_hours(text, lent, not_lent):
    found = [
        each
        for each in lent + not_lent
        if Hours.parse(text).include(datetime.time.fromisoformat(each))
    ]
    assert found == lent


@pytest.mark.parametrize(
    "text", ["", "18:00", "18-7", "6pm-7am", "25:00-07:00", "24:30-07:00", "07:00-07:00"]
)
def test_wrong_hours_are_refused(text):
    with pytest.raises(pl.InputError, match="--hours"):
        Hours.parse(text)


def test_sizes_need_a_unit():
    assert [read_size("it", each) for each in ("6 GB", "1.5g", "512MiB")] == [
        6 << 30,
        3 << 29,
        1 << 29,
    ]
    for wrong in (6, "6", "0 GB", "-1 GB", "6,5 GB", "much"):
        with pytest.raises(pl.InputError, match="with its unit"):
            pl.Problem(sum, bounds=([0], [1]), objectives=1, memory=wrong)


@pytest.mark.parametrize(
    ("idle_seconds", "reason"),
    [
        ([], ""),
        ([301, math.inf], ""),
        ([301, 10], "somebody is using it"),
        ([301, None], "somebody is logged in"),
    ],
)
def test_a_login_is_use_unless_the_system_says_that_it_is_idle(idle_seconds, reason):
    observed = Observation(NOON, logins=[*map(Login, idle_seconds)])
    assert LendingPolicy(OwnersRules(when_idle=True), cores=4).reason(observed) == reason
    assert LendingPolicy(OwnersRules(), cores=4).reason(observed) == ""


def test_no_answer_about_logins_does_not_mean_that_there_are_none():
    policy = LendingPolicy(OwnersRules(when_idle=True), cores=4)
    assert policy.reason(Observation(NOON, logins=None)) == "it cannot see who is logged in"


def test_others_load_must_last_and_then_be_gone_for_a_while():
    policy, loads = (
        LendingPolicy(OwnersRules(when_idle=True), cores=16),
        [0, 1, 0, 0.5, 0.5, 1, 1, *[0] * 20],
    )
    is_used = [
        bool(policy.reason(Observation(NOON + n, others_cores=e))) for n, e in enumerate(loads)
    ]
    assert is_used == [False] * 6 + [True] * 15 + [False] * 6
    assert LendingPolicy(OwnersRules(when_idle=True), cores=2).reason(
        Observation(NOON, others_cores=0.6)
    )


def test_loginds_sessions():
    def idle(**facts):
        usual = {
            "Class": "user",
            "Type": "wayland",
            "State": "active",
            "IdleHint": "no",
            "IdleSinceHint": 0,
        }
        block = "".join(f"{name}={value}\n" for name, value in (usual | facts).items())
        return [login.idle_seconds for login in read_logind(f"{block}\n{block}", now=1000.0)][1:]

    assert idle() == [0] and idle(LockedHint="yes") == [math.inf]
    assert idle(IdleHint="yes", IdleSinceHint=400_000_000) == [600]
    assert idle(IdleSinceHint=400_000_000) == [0]  # a desktop that has woken since
    assert idle(Type="tty", IdleSinceHint=900_000_000) == [100] and idle(Type="tty") == [None]
    terminal = {"Type": "tty", "IdleHint": "yes", "IdleSinceHint": 400_000_000}
    assert idle(TTY="pts/0", **terminal) == [600]
    assert idle(TTY="tty1", **terminal) == [None]  # which may run a desktop that is in use
    assert idle(Class="greeter") == idle(Class="manager") == idle(State="closing") == []


def test_a_pause_ends_by_itself_or_on_request(private_home):
    assert pause.paused_until() is None and not pause.unpause()
    pause.pause(-1)
    assert pause.paused_until() is None
    pause.pause(math.inf)
    assert pause.paused_until() == math.inf and pause.unpause() and pause.paused_until() is None
