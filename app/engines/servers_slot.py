"""Has a slot call users' code for the server, so that a crash in it cannot end the server."""

import contextlib
import functools
from collections.abc import Callable, Iterator

from paretolab.common.loading.own_algorithm import algorithm_of
from paretolab.common.protocol.orders import Setup
from paretolab.common.settings import Settings
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.engines.dry_run import DryRun, open_dry_run
from paretolab.sources.resolve import Source


@contextlib.contextmanager
def repairing_apart(source: Source) -> Iterator[None]:
    """Within this context, the problem's `repair` runs in a slot.

    A problem that was passed as an object goes on repairing in this process.
    """
    problem = source.problem
    if not (problem.repair and source.files):
        yield
        return
    settings = Settings(population=4, subpopulations=1, surrogate=False)
    with _slot_on_demand(source, settings) as slot:
        problem.repaired_apart = lambda X: slot().repair(X)
        try:
            yield
        finally:
            problem.repaired_apart = None


@contextlib.contextmanager
def surviving_apart(source: Source, settings: Settings) -> Iterator[None]:
    """Within this context, a user's `survive` runs in a slot."""
    if not (loaded := algorithm_of(settings)):
        yield
        return
    with _slot_on_demand(source, settings) as slot:
        loaded.survive_apart = lambda survival: slot().survive(survival)
        try:
            yield
        finally:
            loaded.survive_apart = None


@contextlib.contextmanager
def _slot_on_demand(source: Source, settings: Settings) -> Iterator[Callable[[], DryRun]]:
    """A function that gives the slot, and starts it when it is first called."""
    with contextlib.ExitStack() as stack:

        @functools.cache
        def slot() -> DryRun:
            folder = stack.enter_context(TemporaryFolder())
            setup = Setup(source.problem.spec, settings)
            opened = open_dry_run(source.bundle, setup, folder, measures=False)
            return stack.enter_context(opened)

        yield slot
