"""The changes to a lab's run add up, however they are batched and however often they are sent."""

import itertools
import shutil
import time

import pytest

import paretolab as pl
from paretolab.common.protocol import codec
from paretolab.common.settings import Termination
from paretolab.engines.backend import Backend
from paretolab.lab.changes import with_changes
from paretolab.lab.fetching import warnings_about
from paretolab.run.deadline import Deadline
from paretolab.run.launch import Launch
from paretolab.run.opening import load_run
from paretolab.run.steering import Continuation
from paretolab.run.summary import missed_additions

pytestmark = pytest.mark.xdist_group("lab_changes")
SOURCE = """
import paretolab as pl

def line(x):
    return {"a": x, "b": 1 - x}

problem = pl.Problem(line, variables={"x": pl.Real(0, 1)}, objectives=["a", "b"])
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """It is noisy, so that a design which is added twice is there twice."""
    home = tmp_path_factory.mktemp("changes")
    (home / "line.py").write_text(SOURCE)
    given = {"evaluations": 8, "population": 8, "surrogate": False, "noisy": True}
    pl.optimize(home / "line.py", out=home / "run", **given)
    return home / "run"


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def make(folder, changes):
    packed = {id: codec.pack(change) for id, change in changes.items()}
    with load_run(folder, "") as loaded:
        run, settled = with_changes(loaded, packed)
        return run.header, settled


CHANGES = {
    "add": Continuation(added=[{"x": 0.25}]),
    "add again": Continuation(added=[{"x": 0.75}]),
    "time": Continuation(Termination(max_time=900.0), cross_check="off"),
    "budget": Continuation(Termination(evaluations=40), focus=("a <= 0.5",)),
}


@pytest.mark.parametrize("order", list(itertools.permutations(CHANGES))[::3], ids="-".join)
def test_every_change_holds_once_although_the_lab_asks_for_it_again(folder, order):
    for count in (1, 3, 4, 4):  # a lab that is killed has not heard that they are made
        header, settled = make(folder, {id: CHANGES[id] for id in order[:count]})
    assert [(each.id, each.state) for each in settled] == [(id, "made") for id in order]
    added_later = sum(id.startswith("add") for id in order[order.index("budget") :])
    assert header.settings.stop == Termination(evaluations=40 + added_later, max_time=900.0)
    assert (header.settings.focus, header.settings.cross_check) == (("a <= 0.5",), "off")
    assert sorted(each.X[0, 0] for each in header.data.additions) == [0.25, 0.75]
    assert max(each.end for each in header.data.additions) <= header.budget


def test_a_change_that_cannot_be_made_is_refused_alone(folder):
    changes = {
        "add": CHANGES["add"],
        "below the results": Continuation(Termination(evaluations=4)),
        "below the added": Continuation(Termination(evaluations=8)),
        "target": Continuation(Termination(target="igd=0.1"), focus=("a <= 0.5",)),
        "damaged": "no change",
        "add again": CHANGES["add again"],
    }
    header, settled = make(folder, changes)
    assert [each.state for each in settled] == ["made", *["refused"] * 4, "made"]
    causes = ("already at 8", "need a budget of 9", "needs the true front", "cannot be read")
    assert all(cause in each.note for cause, each in zip(causes, settled[1:], strict=False))
    assert "--out" not in settled[1].note
    assert (header.settings.stop, header.settings.focus) == (Termination(evaluations=10), ())


@pytest.mark.parametrize("ahead", [-7200.0, 7200.0])
def test_a_deadline_goes_by_the_clock_of_whoever_gave_it(folder, ahead):
    until = time.time() + ahead + 3600
    make(folder, {"until": Continuation(Termination(16, until=until), clock_ahead=ahead)})
    header, _ = make(folder, {"later": Continuation(Termination(20))})
    assert header.settings.stop == Termination(20, until=until)
    with load_run(folder, "") as loaded:
        assert 3000 < Deadline(until, loaded.store).seconds_of_work() < 3600


def test_a_run_that_ends_before_its_added_designs_says_so(folder):
    past = Termination(until=time.time() - 1)
    with load_run(folder, "") as loaded:
        changes = {"add": codec.pack(Continuation(past, added=[{"x": 0.25}]))}
        run, _ = with_changes(loaded, changes)
        assert not missed_additions(run.store)
        Launch(run, Backend(clients=0)).execute()
        assert missed_additions(run.store).endswith("without evaluating 1 added design")
        assert missed_additions(run.store) in warnings_about(run.store, [])


def test_a_run_that_goes_on_and_is_interrupted_keeps_no_earlier_views(folder, finished):
    def interrupt(result):
        if result.evaluations > 8:
            raise KeyboardInterrupt

    for name in ("report.html", "front.png"):
        (folder / name).write_text("of 8 evaluations")
    given = {"evaluations": 80, "population": 8, "surrogate": False, "noisy": True}
    with pytest.raises(KeyboardInterrupt):
        pl.optimize(finished.with_name("line.py"), out=folder, callback=interrupt, **given)
    assert not [*folder.glob("*.html"), *folder.glob("*.png")]
