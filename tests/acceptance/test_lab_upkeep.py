"""A real lab loses nothing that it has accepted, and writes nothing while it waits."""

import contextlib
import time

import psutil
import pytest
from support.lab import TOKEN, wait_until
from support.standing_lab import StandingLab

import paretolab as pl
from paretolab.common.settings import Termination
from paretolab.lab import submitting
from paretolab.lab.connection import LabConnection
from paretolab.lab.fetching import fetch
from paretolab.run.deadline import clock_ahead
from paretolab.server.storage.store import Store

FLAGS = ("--evaluations", 8, "--population", 8, "--no-surrogate", "--no-check")
# On the lab's machine, it loads only when `slow` is gone, fails beside `broken`, and forks a child.
ON_THE_LAB = """
if home := os.environ.get("LAB_HOME"):
    while os.path.exists(f"{home}/slow"):
        time.sleep(0.02)
    assert not os.path.exists(f"{home}/broken"), "no licence"
    if not os.fork():
        time.sleep(600)
        os._exit(0)
"""


@pytest.fixture
def standing(lab):
    standing = StandingLab(lab)
    standing.open(env={"LAB_HOME": str(lab.folder)})
    problem = standing.trail.problem("wing", seconds=0)
    problem.write_text(problem.read_text() + ON_THE_LAB)
    standing.submit(problem, "wing", *FLAGS)
    return standing


@pytest.fixture
def user(standing):
    with contextlib.closing(LabConnection(standing.address, TOKEN, "ann")) as connection:
        yield connection


def test_changes_outlast_a_failure_a_kill_and_damage_and_no_earlier_report_is_fetched(
    standing, user, lab, monkeypatch
):
    def add(x):
        return submitting.go_on(
            user, "wing", Termination(), added=lab.write("x.csv", f"x,y\n{x},0")
        )

    broken = lab.write("broken", "")
    with pytest.raises(pl.RunError, match=r"(?s)no licence.*The change is kept"):
        add(0.125)
    broken.rename(slow := lab.folder / "slow")
    monkeypatch.setattr(submitting, "LOADING_SECONDS", 0.0)
    submitting.go_on(user, "wing", Termination())
    add(0.375)
    too_small = submitting.go_on(user, "wing", Termination(evaluations=8))
    assert [each.state for each in too_small.changes] == ["waiting"] * 3
    orphans = psutil.Process(standing.server.pid).children(recursive=True)
    standing.server.kill()
    for orphan in orphans:
        orphan.kill()
    (standing.folder / ".lab/queue/wing.json").write_text('{"listed":')
    slow.unlink()
    standing.open(env={"LAB_HOME": str(lab.folder)})
    with pytest.raises(pl.InputError, match="need a budget of 10"):
        list(submitting.follow(user, too_small))

    standing.pc("pc1")
    assert standing.wait_for("wing", "done")["evaluations"] == 10
    out = lab.folder / "fetched"
    (standing.folder / "wing/report.html").write_text("of 10 evaluations")
    fetch(user, "wing", out)
    assert {0.125, 0.375} < set(pl.load(out).to_pandas("all")["x"])
    assert (out / "report.html").read_text() == "of 10 evaluations"
    assert str(standing.folder) not in (out / "server.log").read_text()

    standing.trail.hold.touch()
    monkeypatch.undo()
    submitting.go_on(user, "wing", Termination(evaluations=20))
    fetch(user, "wing", out)
    assert not (out / "report.html").exists()


def test_a_death_is_noticed_though_a_child_lives_and_a_waiting_lab_writes_nothing(standing, user):
    def files():
        return {path: path.stat().st_mtime_ns for path in standing.folder.rglob("*")}

    def rests():
        before = files()
        time.sleep(1.2)  # more than twice the time between the lab's and the run's chores
        return files() == before

    runs = psutil.Process(standing.server.pid).children()
    [run] = (each for each in runs if str(standing.folder / "wing") in each.cmdline())
    [child] = (each for each in run.children() if each.cmdline() == run.cmdline())
    run.kill()
    standing.server.wait_for("The process of wing was ended by SIGKILL, and is started again")
    wait_until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)
    wait_until(lambda: "waits for a PC" in user.listed("wing").note)
    wait_until(rests, "the lab to write nothing")
    advice = standing.ask("cancel", "wing", "--user", "ann")
    assert f"paretolab submit --name wing --lab {standing.address} --user ann" in advice


def test_a_deadline_goes_by_the_users_clock_in_the_lab_and_after_a_fetch(
    standing, user, lab, monkeypatch
):
    true_time = time.time
    monkeypatch.setattr(time, "time", lambda: true_time() - 7200)
    until = time.time() + 3600  # which has passed by the lab's clock
    submitting.go_on(user, "wing", Termination(until=until))
    assert 3000 < wait_until(lambda: user.listed("wing").seconds_left) < 3600
    fetch(user, "wing", lab.folder / "fetched")
    with Store.for_reading(lab.folder / "fetched") as store:
        assert (store.header().settings.stop.until, clock_ahead(store)) == (until, 0)
