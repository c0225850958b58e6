"""Where a guided run's designs come from, in shares that follow each source's recent gains."""

from enum import IntEnum

import numpy as np

from paretolab.common.util.arrays import Floats, Indices


class ProposalSource(IntEnum):
    """How a design of a guided run is found. Run folders hold these numbers."""

    PLAIN = 0  # bred without the surrogate
    ANYWHERE = 1  # the surrogate's best
    BOLD = 2  # the best if it errs in our favour, which finds what it does not know yet
    WIDE = 3  # its best within a trust region around the best designs
    NARROW = 4
    CLOSE = 5


# The most that a design may lie from a good one: the root mean square, in the variables' ranges.
RADII = {
    ProposalSource.CLOSE: 0.009,
    ProposalSource.NARROW: 0.03,
    ProposalSource.WIDE: 0.1,
    ProposalSource.ANYWHERE: np.inf,
}
# The mean gain is brought to this, or the large gains of the first rounds would never be forgotten.
USUAL_GAIN = 0.02
FIRST_CREDIT = np.array([0.01, 0.1, 0.02, 0.02, 0.02, 0.02])
EVEN_SHARE = 0.2  # dealt equally, so that no source is ever written off
# Bold designs pay only later, so they get up to this share whatever their record.
BOLD_SHARE = 0.5
GAINED = "guided_gained"
TRIED = "guided_tried"
LEVEL = "guided_level"


def first_records() -> dict[str, Floats]:
    """For `learned`: fading sums of each source's gains and of its designs, and the mean gain."""
    return {GAINED: FIRST_CREDIT, TRIED: np.ones(len(ProposalSource)), LEVEL: np.zeros(1)}


def _completed(learned: dict[str, Floats]) -> tuple[Floats, Floats, Floats]:
    """A run that version 1.1 began has other records, and starts these afresh."""
    records = learned if LEVEL in learned else first_records()
    return records[GAINED], records[TRIED], records[LEVEL]


def credited(
    learned: dict[str, Floats], sources: Indices, gain: Floats, fading: float, batch: int
) -> dict[str, Floats]:
    """The records, once designs from these sources have made these gains."""
    gained, tried, level = _completed(learned)
    level = level + min(1.0, len(gain) / max(batch, len(ProposalSource))) * (gain.mean() - level)
    relative = USUAL_GAIN * gain / max(level.item(), np.finfo(float).tiny)
    return {
        GAINED: fading * gained + np.bincount(sources, relative, len(ProposalSource)),
        TRIED: fading * tried + np.bincount(sources, minlength=len(ProposalSource)),
        LEVEL: level,
    }


def shares(learned: dict[str, Floats], adapts: bool, boldness: float, most_guided: float) -> Floats:
    """Each source's share of the next designs. `boldness` goes from 0 to 1.

    It is 1 at first and while nothing is feasible, and otherwise falls as the run cools.
    """
    gained, tried, _ = _completed(learned)
    rates = gained / tried if adapts and gained.sum() else FIRST_CREDIT
    weights = np.square(rates / rates.max())
    found = EVEN_SHARE / len(ProposalSource) + (1 - EVEN_SHARE) * weights / weights.sum()
    if (bold := BOLD_SHARE * boldness) > found[ProposalSource.BOLD]:
        found *= (1 - bold) / (1 - found[ProposalSource.BOLD])
        found[ProposalSource.BOLD] = bold
    if (guided := 1 - found[ProposalSource.PLAIN]) > most_guided:
        found *= most_guided / guided
        found[ProposalSource.PLAIN] = 1 - most_guided
    return np.asarray(found)
