"""`--verbose`: what a server and a client decided, and why."""

import logging
import re

from support.lab import TOKEN

import paretolab as pl

BRITTLE = """
import os, paretolab as pl

def brittle(x):
    id = pl.current_evaluation().id
    if id == 3:
        raise ValueError("no mesh \\x1b[2J\\nat all")
    if id == 5:
        os._exit(7)
    return {"a": x, "b": 1 - x}

problem = pl.Problem(brittle, variables={"x": pl.Real(0, 1)}, objectives=["a", "b"])
"""
LINE = r"(?m)^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3} "


def test_a_failure_can_be_followed_through_both_logs(lab):
    lab.write("brittle.py", BRITTLE)
    arguments = ("--evaluations", 16, "--population", 8, "--timeout", 60, "--out", "a")
    server = lab.server("brittle.py", *arguments, "--verbose")
    client = lab.client("--name", "pc\x1b1", "--verbose", slots=2)
    server_log, client_log = server.finish(), client.finish()
    order = re.search(rf"{LINE}pc\?1 gets order (\d+), to evaluate design 5: next in", server_log)[
        1
    ]
    assert re.search(rf"{LINE}Slot \d starts order {order}: design 5\.", client_log)
    assert re.search(rf"{LINE}Slot \d restarts, since its process .* status 7", client_log)
    for decision in (
        "A connection from 127.0.0.1 is let in",
        "Round 1 has ids 8 to 15: bred from the population",
        r"pc\?1 failed design 3 \(exception\)",
        "Design 3 is tried again: 1 of 2 failures count",
        r"Design 5 is recorded as failed, since 2 failure\(s\) count against it",
        "The search stops, as the budget is spent",
    ):
        assert re.search(LINE + decision, server_log), decision
    assert not re.search(f"\x1b|{TOKEN}", client_log + "".join(re.findall(f"{LINE}.*", server_log)))


def test_without_the_option_nothing_is_logged(lab):
    output = lab.run(
        "run", "schaffer", "--clients", 0, "--evaluations", 8, "--no-surrogate", "--out", "a"
    )
    assert "Done" in output and not re.search(LINE, output)


def test_python_gets_the_decisions_only_by_asking_for_them(caplog):
    caplog.set_level(logging.DEBUG)
    pl.optimize("schaffer", evaluations=8)
    assert "Round 0" not in caplog.text
    caplog.set_level(logging.DEBUG, "paretolab.decisions")
    pl.optimize("schaffer", evaluations=8)
    assert "Round 0 has ids 0 to 7" in caplog.text
