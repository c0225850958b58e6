"""A failure is shown before it is blamed, and a run that has no result ends with its cause."""

import json
import logging
import time

import pytest
from support.lab import wait_until
from support.standing_lab import StandingLab
from support.unlicensed import CAUSE, NO_TIME, UNLICENSED, interrupt_after_failure

import paretolab as pl
from paretolab.analysis.failures import why_no_result
from paretolab.server.storage.store import Store
from paretolab.view.data.page_data import read_status

PLAIN = {"population": 20, "surrogate": False}
UNBLAMED = f"1 failed (not yet blamed), such as on pc1: {CAUSE}"


def line(function, **more):
    return pl.Problem(function, variables={"x": pl.Real(0, 1)}, objectives=["a", "b"], **more)


def assert_failed_with_cause(output):
    assert "No evaluation has succeeded" in output and CAUSE in output
    assert "Done" not in output and "more time" not in output


def test_a_server_shows_its_first_failure_at_once_and_ends_with_it(lab):
    lab.write("unlicensed.py", UNLICENSED)
    server = lab.server("unlicensed.py", "--no-surrogate", "--out", "a")
    lab.client("--name", "pc1")
    wait_until(lambda: "failed on pc1" in server.output and read_status(lab.folder / "a").unblamed)
    assert f"or a PC: 1\n  The first, on pc1: {CAUSE}" in lab.run("status", "a")
    summary = interrupt_after_failure(server).partition("Warning: ")[2]
    assert summary.startswith("1 failure, not yet blamed") and CAUSE in summary

    assert_failed_with_cause(lab.run("resume", "a", *NO_TIME, status=1))
    assert_failed_with_cause(lab.run("resume", "a", status=1))
    assert_failed_with_cause(lab.run("status", "a"))
    assert_failed_with_cause(lab.run("export", "a"))
    status = json.loads(lab.run("status", "a", "--json"))
    assert (status["state"], status["failures"], status["failing"]) == ("finished", 0, UNBLAMED)
    assert status["error"].endswith(CAUSE) and status["unblamed"]["kind"] == "exception"


def test_a_failure_that_does_not_come_again_is_forgotten(lab):
    lab.write("unlicensed.py", UNLICENSED)
    command = ("run", "unlicensed.py", "--clients", 1, "--evaluations", 20, "--no-surrogate")
    interrupt_after_failure(lab.start(*command, "--out", "a"))
    output = lab.run(*command, "--out", "a", env={"LICENSED_SECONDS": "0"})
    assert "Done" in output and "licence" not in output + lab.run("status", "a")


def test_the_same_command_starts_a_failed_run_afresh(lab):
    lab.write("unlicensed.py", UNLICENSED)
    command = ("run", "unlicensed.py", "--clients", 1, "--evaluations", 20, "--no-surrogate")
    interrupt_after_failure(lab.start(*command, "--out", "a"))
    lab.run("resume", "a", *NO_TIME, status=1)
    output = lab.run(*command, *NO_TIME, "--out", "a", env={"LICENSED_SECONDS": "999"}, status=1)
    assert "The time was up before any evaluation" in output and "licence" not in output


def test_a_study_without_a_result_fails_too(lab):
    lab.write("unlicensed.py", UNLICENSED)
    sweep = lab.start("sweep", "unlicensed.py", "--sample", 5, "--clients", 1, "--out", "a")
    interrupt_after_failure(sweep)
    assert_failed_with_cause(lab.run("resume", "a", *NO_TIME, status=1))


def test_a_budget_that_went_on_failures_is_not_done_when_it_is_resumed(lab):
    lab.write("broken.py", UNLICENSED.replace("pl.current_evaluation().id == 0", "True"))
    lab.run("run", "broken.py", "--clients", 0, "--evaluations", 6, "--out", "a", status=1)
    assert_failed_with_cause(lab.run("resume", "a", status=1))


def test_designs_that_stop_at_a_constraint_do_not_hide_that_the_others_all_fail(tmp_path, caplog):
    def guarded(x):
        if x > 0.5:
            return {"too_long": 1.0}
        raise RuntimeError("no licence")

    problem = line(guarded, constraints=["too_long"])
    result = pl.optimize(problem, evaluations=40, out=tmp_path, **PLAIN)
    assert 0 < result.failures < 40 and len(result.least_violating.X)
    assert_failed_with_cause(caplog.text)
    with Store.for_reading(tmp_path) as store:
        assert "start a new run" in str(why_no_result(store).error())


def test_optimize_raises_if_its_time_went_on_failures():
    def unlicensed(x):
        time.sleep(0.5)  # all that the run has, which cannot stop it in this process
        raise RuntimeError("no licence")

    with pytest.raises(pl.RunError) as raised:
        pl.optimize(line(unlicensed), max_time=0.5, **PLAIN)
    assert_failed_with_cause(str(raised.value))


def test_optimize_returns_an_empty_result_if_it_only_lacked_time(caplog):
    result = pl.optimize(line(lambda x: time.sleep(999)), max_time=0.001, clients=1, **PLAIN)
    assert (result.evaluations, len(result.F)) == (0, 0)
    assert "The time was up before any evaluation had finished" in caplog.text


def test_a_healthy_run_tells_each_of_its_first_causes_once(caplog):
    def picky(x):
        if x < 0.5:
            raise ValueError(f"{'ABCDE'[int(10 * x)]} has no mesh at {x}")
        return {"a": x, "b": -x}

    with caplog.at_level(logging.WARNING):
        assert pl.optimize(line(picky), evaluations=100, **PLAIN).failures > 10
    told = [text.split("ValueError: ")[1][0] for text in caplog.messages if "not yet" in text]
    assert len(told) == len(set(told)) == 3


def test_a_lab_shows_the_first_failure_at_once_and_its_commands_end_with_it(lab):
    standing = StandingLab(lab)
    standing.open()
    lab.write("unlicensed.py", UNLICENSED)
    submit = ("submit", "--name", "wing", "--user", "ann")
    options = ("unlicensed.py", "--no-check", "--no-surrogate", "--wait", "--lab", lab.address)
    waiting = lab.start(*submit, *options)
    standing.pc("pc1")
    waiting.wait_for(UNBLAMED)
    assert UNBLAMED in standing.ask("queue") and standing.log.count(UNBLAMED) == 1
    assert "Not finished" in standing.ask("fetch", "wing")

    lab.start(*submit, *NO_TIME, "--lab", lab.address)
    assert_failed_with_cause(waiting.finish(1))
    assert_failed_with_cause(standing.ask("queue"))
    assert_failed_with_cause(standing.ask("fetch", "wing", status=1))


def test_every_command_fails_if_the_time_is_up_before_any_evaluation_has_ended(lab):
    standing = StandingLab(lab)
    standing.open()
    lab.write("slow.py", UNLICENSED.replace("pl.current_evaluation().id == 0", "False"))
    options = ("--name", "wing", *NO_TIME, "--no-check", "--wait", "--lab", lab.address)
    waiting = lab.start("submit", "slow.py", *options)
    waiting.wait_for("Submitted")
    standing.pc("pc1")
    outputs = [
        lab.run("run", "slow.py", *NO_TIME, "--clients", 1, "--out", "a", status=1),
        waiting.finish(1),
        standing.ask("fetch", "wing", status=1),
    ]
    for output in outputs:
        assert "The time was up before any evaluation had finished" in output
        assert "Done" not in output
