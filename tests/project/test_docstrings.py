"""What `help()` says of the public interface is complete, and its examples run."""

import doctest
import inspect
import re

import pytest

import paretolab as pl
from paretolab.common import indicators
from paretolab.gest import Generator

INDICATORS = ["convergence", "igd", "igd_plus", "diversity", "i_r2", "nps", "hypervolume"]
METHODS = {
    pl.Problem: ["evaluate", "true_front"],
    pl.Result: ["choose", "predict", "to_pandas", "plot"],
    pl.Optimizer: ["ask", "tell", "withdraw", "result"],
    Generator: ["suggest", "ingest"],
}
PUBLIC = [getattr(pl, name) for name in pl.__all__ if name != "__version__"]
PUBLIC += [Generator, *(getattr(indicators, name) for name in INDICATORS)]
PUBLIC += [getattr(owner, name) for owner, names in METHODS.items() for name in names]
WITH_EXAMPLES = [pl.Problem, pl.optimize, pl.load, pl.sweep, pl.tolerance, pl.Optimizer]
WITH_EXAMPLES += [pl.get_problem]


def name_of(public):
    return public.__qualname__


def arguments_of(public):
    function = public.__init__ if inspect.isclass(public) else public
    if not inspect.isfunction(function):  # an exception that adds nothing to its base
        return set()
    names = inspect.signature(function).parameters
    return {name for name in names if not name.startswith("_")} - {"self", "contents"}


@pytest.mark.parametrize("public", PUBLIC, ids=name_of)
def test_a_docstring_explains_each_argument_and_no_other(public):
    assert public.__doc__
    section = re.search(r"^(Args|Attributes):\n((    .*\n?)+)", inspect.getdoc(public), re.M)
    explained = re.findall(r"^    (\w+): \S", section[2], re.M) if section else []
    assert sorted(explained) == sorted(arguments_of(public))


@pytest.mark.parametrize("public", WITH_EXAMPLES, ids=name_of)
def test_a_docstrings_example_gives_what_it_shows(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, name_of(public), None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
