"""Builds the kind of search that a run needs."""

from paretolab.server.search.base import Search
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.evolution import Evolution
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.no_rounds import SearchWithoutRounds
from paretolab.server.search.rounds import SearchInRounds
from paretolab.server.search.stopping import Stopping


def open_search(inputs: SearchInputs, checkpoint: Checkpoint | None = None) -> Search:
    """A new search, or the one that the checkpoint was taken of."""
    saved = checkpoint or Checkpoint.empty(inputs.spec)
    evolution = Evolution(inputs, saved)
    stopping, enumeration = Stopping(evolution), evolution.enumeration
    # A space that the budget can exhaust is listed in rounds, unless ids are out already.
    is_exhaustible = enumeration is not None and enumeration.unseen <= stopping.left
    if inputs.settings.asynchronous and (saved.pending or not is_exhaustible):
        return SearchWithoutRounds(evolution, stopping, saved)
    return SearchInRounds(evolution, stopping, saved)
