"""Says what a run's focus means for its front."""

from collections.abc import Iterator

from paretolab.common.pareto.population import Population
from paretolab.common.problem.filters import Filters
from paretolab.common.util.text import counted
from paretolab.server.storage.run_header import RunHeader


def describe_focus(header: RunHeader, front: Population) -> Iterator[str]:
    """A line that counts the front's designs within the focus, if the run has both."""
    if header.settings.focus and front:
        within = int(Filters(header.spec, header.settings.focus).allows(front).sum())
        line = (
            f"The focus, {' and '.join(header.settings.focus)}, holds {within:,} of the front's "
            f"{counted(len(front), 'design')}."
        )
        if within < len(front):
            line += " The others were found in passing, and may be far from the best."
        yield line


def describe_empty_focus(header: RunHeader, front: Population) -> Iterator[str]:
    """The same, but only if no design of the front lies within the focus."""
    if not Filters(header.spec, header.settings.focus).allows(front).any():
        yield from describe_focus(header, front)
