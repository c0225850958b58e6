"""How `scaling` finds its PCs, and what it says of fronts that it cannot take for granted."""

import csv
import math

from click.testing import CliRunner
from support.lab import TOKEN

from paretolab import cli
from paretolab.cli.console import scaling
from paretolab.common.settings import read_settings
from paretolab.experiments.scaling import ScalingStudy
from paretolab.request import open_request
from paretolab.server.scheduling import events

FEW = ("--population", 8, "--evaluations", 16, "--no-surrogate", "--repeats", 1, "--out", "study")


class ScriptedPort:
    """Gives these lists of events, one at each poll."""

    def __init__(self, *polls):
        self.polls, self.is_open = list(polls), False

    def start(self, run):
        self.is_open = True

    def poll(self, seconds):
        return self.polls.pop(0)

    def finish(self):
        self.is_open = False


def table(lab):
    return list(csv.DictReader((lab.folder / "study/scaling.csv").read_text().splitlines()))


def test_only_pcs_that_have_loaded_the_problem_and_are_still_there_count():
    port = ScriptedPort(
        [events.Joined(name, name, 1) for name in "abcd"],
        [events.CannotLoad("a", "no licence")],
        [events.Loaded("b"), events.Loaded("c"), events.Loaded("d"), events.Left("c", "off")],
    )
    said = []
    with open_request("zdt1", read_settings({})) as request:
        assert ScalingStudy(request).count_pcs(port, 0, said.append) == 2
    assert said[0] == "A client cannot run the problem: no licence"
    assert port.more_runs and not port.is_open


def test_without_counts_the_study_takes_the_pcs_that_have_joined(lab, monkeypatch):
    monkeypatch.setattr(scaling, "QUIET_SECONDS", 0)
    monkeypatch.chdir(lab.folder)
    client = lab.client(slots=2)
    command = ["scaling", "zdt1", "--bind", lab.address, "--token", TOKEN, *map(str, FEW)]
    ran = CliRunner().invoke(cli.paretolab, command, catch_exceptions=False)
    assert ran.exit_code == 0 and "Clients ready: 1" in ran.output, ran.output
    assert [(row["clients"], row["slots"]) for row in table(lab)] == [("1", "2")]
    client.finish()


def test_a_function_that_does_not_repeat_is_named_and_measured_against_all_its_runs(lab):
    lab.write(
        "noisy.py",
        "import os, paretolab as pl\n"
        "def noisy(x):\n"
        "    return x[0], 1 - x[0] + int.from_bytes(os.urandom(4)) / 2**32\n"
        "problem = pl.Problem(noisy, bounds=([0], [1]), objectives=2)\n",
    )
    assert "Warning: the fronts differ" in lab.run("scaling", "noisy.py", "--clients", "1,2", *FEW)
    rows = table(lab)
    assert [row["same_front"] for row in rows] == ["True", "False"]
    assert 0 < sum(float(row["distance"]) for row in rows) < math.inf
