"""Has a slot call a problem file's `repair`, so that its crash cannot end the server."""

import contextlib
import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

from paretolab.common.protocol.orders import Setup
from paretolab.common.settings import Settings
from paretolab.engines.dry_run import DryRun, open_dry_run
from paretolab.sources.resolve import Source


@contextlib.contextmanager
def repairing_apart(source: Source) -> Iterator[None]:
    """Within this context, the problem's `repair` runs in a slot, which starts when it is needed.

    A problem that was passed as an object goes on repairing in this process.
    """
    problem = source.problem
    if not (problem.repair and source.files):
        yield
        return
    with contextlib.ExitStack() as stack:

        @functools.cache
        def slot() -> DryRun:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="paretolab-"))
            setup = Setup(problem.spec, Settings(population=4, subpopulations=1, surrogate=False))
            return stack.enter_context(open_dry_run(source.bundle, setup, Path(folder)))

        problem.repaired_apart = lambda X: slot().repair(X)
        try:
            yield
        finally:
            problem.repaired_apart = None
