"""`--until`, with real clocks, servers and folders."""

import datetime
import time

import pytest
from support.lab import evaluations, wait_until

import paretolab as pl

SLOW = """import time, paretolab as pl
def f(x, y):
    time.sleep(0.3)
    return {"a": x + y, "b": 1 - x + y}
problem = pl.Problem(f, variables={"x": pl.Real(0, 1), "y": pl.Real(0, 1)}, objectives=["a", "b"])
"""


def in_seconds(seconds):
    return datetime.datetime.now() + datetime.timedelta(seconds=seconds)


def test_a_run_ends_at_its_deadline_and_the_same_call_adds_nothing(tmp_path):
    until = in_seconds(6)
    first = pl.optimize("zdt1", until=until, out=tmp_path / "run")
    assert first.ending == "the time is up" and first.evaluations > 0
    assert first.seconds < 6
    wait_until(lambda: datetime.datetime.now() > until)
    assert pl.optimize("zdt1", until=until, out=tmp_path / "run").evaluations == first.evaluations
    longer = pl.optimize("zdt1", max_time=first.seconds + 2, out=tmp_path / "run")
    assert longer.evaluations > first.evaluations


def test_a_count_that_ends_first_gives_its_usual_front():
    given = {"evaluations": 40, "seed": 3, "batch": 10}
    timed = pl.optimize("zdt1", until=in_seconds(3600), **given)
    assert timed.ending == "the budget is spent"
    assert timed.F.tobytes() == pl.optimize("zdt1", **given).F.tobytes()


def test_a_deadline_that_has_passed_is_refused_and_leaves_no_folder(lab):
    message = lab.refused("run", "zdt1", "--until", "2020-01-01T07:00", "--out", "run")
    assert "2020-01-01 07:00 leaves no time" in message and not (lab.folder / "run").exists()


def test_waiting_for_clients_counts(lab):
    output = lab.server("zdt1", "--until", in_seconds(15).isoformat(), "--out", "run").finish(1)
    assert (
        "Failed" in output and "No evaluation had finished" in output and "the time is up" in output
    )


@pytest.mark.defaults
def test_a_night_with_a_killed_server_and_a_second_one(lab):
    lab.write("slow.py", SLOW)
    night = ("--until", in_seconds(45).isoformat(), "--out", "run")
    lab.client(slots=3, once=False)
    server = lab.server("slow.py", *night)
    wait_until(lambda: evaluations(lab.folder / "run") >= 20)
    server.kill()
    server.wait()
    output = lab.server("slow.py", *night).finish()
    assert "Continuing from" in output and "the time is up" in output
    report = (lab.folder / "run/report.html").read_text(encoding="utf-8")
    assert f"--until {night[1][11:16]}" in report
    so_far = evaluations(lab.folder / "run")
    assert "Done" in lab.run("resume", "run") and evaluations(lab.folder / "run") == so_far
    lab.run("resume", "run", "--until", time.strftime("%H:%M:%S", time.localtime(time.time() + 25)))
    assert evaluations(lab.folder / "run") > so_far
    lab.run("resume", "run", "--evaluations", evaluations(lab.folder / "run") + 40)
    assert pl.load(lab.folder / "run").ending == "the budget is spent"


def test_a_run_that_had_rounds_keeps_them_when_it_is_continued(lab):
    work = ("run", "zdt1", "--delay", 0.03, "--clients", 0, "--out", "run", "--verbose")
    lab.run(*work, "--max-time", 1, "--no-async")
    assert "Round " in lab.run(*work, "--max-time", "2s")
    assert "differs in asynchronous" in lab.refused(*work[:-1], "--max-time", 3, "--async")
