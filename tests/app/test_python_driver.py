"""`optimize` with a callback, a progress bar and a lab."""

import os
import pty
import subprocess
import sys

import nbclient
import nbformat
import pytest
from support.lab import PCS_TOKEN, TOKEN
from traitlets.config import Config

import paretolab as pl

SMALL = {"population": 20, "evaluations": 200, "surrogate": False}


@pytest.mark.parametrize("folder", [None, "a"])
def test_the_callback_sees_each_round_and_changes_nothing(tmp_path, folder):
    seen, out = [], folder and tmp_path / folder
    result = pl.optimize("zdt1", **SMALL, out=out, callback=seen.append)
    assert [each.evaluations for each in seen] == list(range(20, 201, 20))
    assert [each.ending for each in seen] == [None] * 9 + [result.ending]
    assert result.rows == seen[-1].rows == pl.optimize("zdt1", **SMALL).rows
    assert folder or len(seen[2].to_pandas("all")) == 60


@pytest.mark.parametrize("clients", [0, 2])
def test_a_true_value_ends_the_run_at_that_round_and_the_same_call_goes_on(tmp_path, clients):
    seen = []
    pl.optimize("zdt1", **SMALL, callback=seen.append)
    given = SMALL | {"clients": clients, "out": tmp_path}
    ended = pl.optimize("zdt1", **given, callback=lambda so_far: so_far.evaluations >= 60)
    assert (ended.evaluations, ended.ending) == (60, "the callback ended it")
    assert ended.rows == seen[2].rows == pl.load(tmp_path).rows
    assert pl.optimize("zdt1", **given).rows == seen[-1].rows


def test_without_rounds_it_is_called_for_every_populations_worth():
    counts = []
    pl.optimize("zdt1", **SMALL, asynchronous=True, callback=lambda r: counts.append(r.evaluations))
    assert counts == sorted(set(counts)) and 5 <= len(counts) <= 11 and counts[-1] == 200


def test_an_error_in_the_callback_is_raised_and_loses_nothing(tmp_path):
    with pytest.raises(ZeroDivisionError):
        pl.optimize("zdt1", **SMALL, out=tmp_path, callback=lambda r: 0 / (60 - r.evaluations))
    assert (pl.load(tmp_path).evaluations, pl.load(tmp_path).ending) == (60, None)
    assert pl.optimize("zdt1", **SMALL, out=tmp_path).rows == pl.optimize("zdt1", **SMALL).rows


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"callback": 3}, "must be a function"),
        ({"token": TOKEN}, "Add bind="),
        ({"bind": 5555}, "must be text"),
        ({"bind": "127.0.0.1:0", "token": "short"}, "at least 16"),
        ({"bind": "127.0.0.1:0", "clients": 2}, "leave out"),
    ],
)
def test_wrong_arguments_are_refused(given, message):
    with pytest.raises(pl.InputError, match=message):
        pl.optimize("zdt1", **given)


@pytest.mark.defaults
def test_a_script_serves_a_lab(lab, capsys):
    client, scale = lab.client(slots=2), 3
    problem = pl.Problem(lambda x: (scale * x[0], 1 - x[0]), bounds=([0], [1]), objectives=2)
    result = pl.optimize(problem, population=20, evaluations=60, bind=lab.address, token=TOKEN)
    assert f"paretolab client {lab.address} --token {PCS_TOKEN}" in capsys.readouterr().out
    assert "The run has ended" in client.finish()
    assert result.rows == pl.optimize(problem, population=20, evaluations=60).rows


SCRIPT = """
import time
import paretolab as pl

def slow(x):
    time.sleep(0.04)
    return x[0], 1 - x[0]

problem = pl.Problem(slow, bounds=([0], [1]), objectives=2)
pl.optimize(problem, evaluations=30, population=10, surrogate=False, progress={})
"""


@pytest.mark.parametrize("shown", [True, False])
def test_a_terminal_gets_a_bar_that_stays_out_of_the_output(shown):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", SCRIPT.format(shown)]
    printed = subprocess.check_output(command, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.write(theirs, b".")
    assert (b"/30 evaluations" in os.read(ours, 10**6)) == shown and not printed


def test_a_notebook_gets_a_bar():
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(SCRIPT.format(True))])
    nbclient.NotebookClient(
        notebook, config=Config({"KernelManager": {"ip": "127.0.0.1"}})
    ).execute()
    bar, result = (output["data"]["text/html"] for output in notebook.cells[0].outputs)
    assert '<progress value="30" max="30">' in bar and "on the front" in result
