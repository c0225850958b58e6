"""Doing failures again costs the database in proportion to the run."""

import pytest

import paretolab as pl
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.search import open_search
from paretolab.server.storage import database
from paretolab.server.storage.store import Store


def half_failing(x, n, load=1):
    if n % 2 and load == 1:
        raise ValueError("no mesh")
    return {"a": x * load, "b": 1 - x}


def steps_to_reopen(problem, evaluations, folder):
    """The failures, and SQLite's instructions for striking and queuing them, in hundreds."""
    result = pl.optimize(problem, evaluations=evaluations, algorithm="mode", out=folder)
    steps = []
    with database.open_for_writing(folder) as connection:
        store = Store(connection, folder)
        connection.set_progress_handler(lambda: steps.append(1), 100)
        store.reopen_failures()
        inputs = SearchInputs.of(problem, store.header().settings)
        ledger = Ledger(open_search(inputs, store.checkpoint()), store)
        ledger.open_jobs()
        assert len(ledger.source.redo) == result.failures > evaluations / 10
        assert ledger.queued_rows > 0
    return result.failures, len(steps)


@pytest.mark.parametrize("cases", [None, {"heavy": {"load": 2}, "light": {"load": 1}}])
@pytest.mark.untraced
def test_the_work_for_each_failure_does_not_grow_with_their_number(tmp_path, cases):
    variables = {"x": pl.Real(0, 1), "n": pl.Integer(0, 10**6)}
    problem = pl.Problem(half_failing, variables=variables, objectives=["a", "b"], cases=cases)
    few, steps_for_few = steps_to_reopen(problem, 200, tmp_path / "few")
    many, steps_for_many = steps_to_reopen(problem, 800, tmp_path / "many")
    assert many > 2.5 * few
    assert steps_for_many / many < 1.6 * steps_for_few / few
