"""A PC belongs to its owner: pauses, hours, others' load, memory, and staying awake."""

import datetime
import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support.lab import evaluations, wait_until
from support.standing_lab import Trail, assert_same_front

import paretolab as pl
from paretolab.client.owner.pause import pause
from paretolab.client.owner.priority import lower_sessions_of
from paretolab.common.util import platform, process_tree

PLAIN = {"population": 6, "surrogate": False}
FLAGS = ("--population", 6, "--no-surrogate", "--out", "a")
IN_OWN_SESSION = """
command = ["setsid", "--wait", "sh", "-c", "echo $$ >$NOTED; exec sleep 600", "{x}"]
variables.x = { lower = 1, upper = 2 }
objectives = { a = "min" }
"""
needs_session_weights = pytest.mark.skipif(
    not platform.has_session_weights(), reason="needs Linux's autogroups"
)


@pytest.fixture
def trail(lab):
    return Trail(lab)


def clients_of(lab):
    return {each["name"]: each for each in json.loads(lab.run("status", "a", "--json"))["clients"]}


def are_stopped(pids):
    return all(psutil.Process(pid).status() == psutil.STATUS_STOPPED for pid in pids)


def test_a_short_pause_suspends_the_programs_too_and_costs_neither_work_nor_a_time_out(lab, trail):
    wing = trail.problem("wing", while_at_work="__import__('subprocess').Popen(['sleep', '600'])")
    trail.hold.touch()
    server = lab.server(wing, "--evaluations", 6, "--timeout", 6, *FLAGS)
    client = lab.client("--name", "pc1", slots=2, env=trail.environment)
    slots = wait_until(lambda: len(trail.at_work()) == 2 and trail.at_work())
    pause(math.inf)
    client.wait_for("Suspended, since its owner has paused it")
    programs = [child.pid for pid in slots for child in psutil.Process(pid).children()]
    wait_until(lambda: are_stopped(slots + programs))
    server.wait_for("pc1 is suspended: its owner has paused it")
    trail.hold.unlink()
    time.sleep(6.5)  # longer than the time-out
    assert trail.count("end") == 0 and clients_of(lab)["pc1"]["state"] == "suspended"
    assert "over" in lab.run("unpause")
    server.finish()
    assert trail.count("begin") == 6 and pl.load(lab.folder / "a").failures == 0


@needs_session_weights
def test_the_slots_sessions_together_weigh_as_much_as_one_of_nice_10(lab, trail):
    trail.hold.touch()
    lab.server(trail.problem("wing"), "--evaluations", 6, *FLAGS)
    lab.client(slots=2, env=trail.environment)
    slots = wait_until(lambda: len(trail.at_work()) == 2 and trail.at_work())
    groups = [Path(f"/proc/{pid}/autogroup") for pid in slots]
    wait_until(lambda: all(each.read_text().endswith("nice 13\n") for each in groups))


@needs_session_weights
def test_a_session_that_a_solver_begins_is_lowered_too(lab):
    lab.server(lab.write("problem.toml", IN_OWN_SESSION), "--evaluations", 6, *FLAGS)
    noted = lab.folder / "solver"
    lab.client(slots=1, env={"NOTED": str(noted)})
    solver = int(wait_until(lambda: noted.exists() and noted.read_text()))
    assert os.getsid(solver) == solver
    wait_until(lambda: Path(f"/proc/{solver}/autogroup").read_text().endswith("nice 10\n"))


@needs_session_weights
def test_a_session_that_no_slot_has_begun_keeps_its_weight():
    script = f"env {process_tree.MARK}=unbegun sh -c 'echo; exec sleep 600' & wait"
    with subprocess.Popen(["setsid", "sh", "-c", script], stdout=subprocess.PIPE) as terminal:
        try:
            terminal.stdout.readline()
            assert process_tree.marked("unbegun")
            lower_sessions_of("unbegun", slots=2)
            assert Path(f"/proc/{terminal.pid}/autogroup").read_text().endswith("nice 0\n")
        finally:
            os.killpg(terminal.pid, signal.SIGKILL)


def test_a_long_pause_frees_the_memory_and_others_do_the_work(lab, trail):
    wing = trail.problem("wing")
    trail.hold.touch()
    server = lab.server(wing, "--evaluations", 30, *FLAGS)
    first = lab.client("--hand-back", "1s", slots=2, env=trail.environment)
    slots = wait_until(lambda: len(trail.at_work()) == 2 and trail.at_work())
    lab.run("pause", "2h")
    first.wait_for("handed back")
    wait_until(lambda: not any(map(psutil.pid_exists, slots)), "the slots to end")
    trail.hold.unlink()
    lab.client(env={"XDG_STATE_HOME": str(lab.folder / "other")})
    assert "Failed" not in server.finish()
    assert_same_front(pl.load(lab.folder / "a"), wing, evaluations=30, **PLAIN)
    first.finish()


def test_a_pc_works_again_after_it_has_handed_everything_back(lab, trail):
    trail.hold.touch()
    server = lab.server(trail.problem("wing"), "--evaluations", 12, *FLAGS)
    client = lab.client("--hand-back", 0, slots=2, env=trail.environment)
    wait_until(lambda: len(trail.at_work()) == 2)
    lab.run("pause", "4s")
    client.wait_for("handed back")
    trail.hold.unlink()
    server.finish()
    assert trail.count("end") == 12 and pl.load(lab.folder / "a").failures == 0


def test_outside_its_hours_a_pc_loads_nothing_and_says_why(lab):
    now = datetime.datetime.now()
    later, around = (
        "-".join(f"{now + datetime.timedelta(hours=each):%H:%M}" for each in span)
        for span in ((2, 3), (-1, 1))
    )
    server = lab.server("zdt1", "--evaluations", 12, *FLAGS)
    lab.client("--hours", later, "--name", "day")
    server.wait_for(f"day is suspended: it is outside its hours, {later}")
    assert evaluations(lab.folder / "a") == 0
    lab.client("--hours", around, "--name", "night")
    assert "Evaluations by client: night 12\n" in server.finish()


@pytest.mark.root
def test_when_idle_yields_to_others_load_but_not_to_its_own(lab, trail):
    """The client sees only the processes of its namespace, and so not the other tests."""
    alone = ("unshare", "--pid", "--mount-proc", "--fork", "--kill-child")
    spinning = "[None for _ in iter(lambda start=time.time(): time.time() < start + 1, False)]"
    lab.server(trail.problem("wing", while_at_work=spinning), "--evaluations", 10_000, *FLAGS)
    owner, spin = lab.folder / "owner", f"setsid {sys.executable} -c 'while True: pass'"
    returning = f"until [ -e {owner} ]; do sleep 0.2; done; {spin} & {spin} & {spin} & wait"
    script = f'mount -t tmpfs tmpfs /run; ({returning}) & "$@"'
    given = {"prefix": (*alone, "sh", "-c", script, "sh"), "env": trail.environment}
    client = lab.client("--when-idle", slots=2, **given)
    client.wait_for("this PC tells no logins")
    wait_until(lambda: trail.count("end") >= 8)
    assert "Suspended" not in client.output
    owner.touch()
    client.wait_for("Suspended, since other programs keep it busy")


def test_a_pc_starts_only_as_many_as_fit_the_declared_memory(lab, trail):
    wing = trail.problem("wing", seconds=0.3, declared='memory="3 GB"')
    server = lab.server(wing, "--evaluations", 12, *FLAGS)
    lab.client("--memory", "2GB", "--name", "small", slots=2)
    server.wait_for("small has too little memory: an evaluation takes 3.0 GB, and it lends 2.0 GB")
    lab.client("--memory", "7GB", slots=4, env=trail.environment)
    assert "small" not in server.finish().partition("Evaluations by client")[2]
    assert trail.most_at_once() == 2


@pytest.mark.fresh
def test_without_a_declaration_the_peak_so_far_decides_and_check_shows_it(lab, trail):
    wing = trail.problem("wing", seconds=0.3, while_at_work="taken = b'x' * (300 * 2**20)")
    server = lab.server(wing, "--evaluations", 12, *FLAGS)
    client = lab.client("--memory", "900MB", slots=4, env=trail.environment)
    server.finish()
    assert trail.most_at_once() == 2 and "has memory for 2 at once" in client.output
    output = lab.run("check", wing, "--points", 1, env=trail.environment)
    assert 300 < int(output.partition("with its slot: ")[2].split()[0]) < 450


@pytest.mark.fresh
def test_evaluations_that_outgrow_the_memory_are_handed_back_without_blame(lab, trail):
    growing = "taken = b'x' * (300 * 2**20)"
    wing = trail.problem("wing", seconds=3, declared='memory="10 MB"', while_at_work=growing)
    server = lab.server(wing, "--evaluations", 6, *FLAGS)
    client = lab.client("--memory", "900MB", "--verbose", slots=3, env=trail.environment)
    server.finish()
    assert "ends, since memory is short" in client.output
    assert pl.load(lab.folder / "a").failures == 0 and trail.count("begin") <= 8


def test_it_keeps_the_pc_awake_only_while_it_computes(lab, trail):
    calls = lab.folder / "inhibited"
    holder = lab.write("bin/systemd-inhibit", f'#!/bin/sh\necho "$@" >{calls}\ncat\nrm {calls}\n')
    holder.chmod(0o755)
    trail.hold.touch()
    path = {"PATH": f"{holder.parent}{os.pathsep}{os.environ['PATH']}"}
    client = lab.client(env=trail.environment | path)
    client.wait_for("Cannot reach")
    assert not calls.exists()
    lab.server(trail.problem("wing"), "--evaluations", 6, *FLAGS)
    assert "--what=sleep" in wait_until(lambda: calls.exists() and calls.read_text())
    assert "paused until `paretolab unpause`" in lab.run("pause")
    wait_until(lambda: not calls.exists(), "the PC to be free to sleep")
