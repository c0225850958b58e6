"""The scheduler through two thousand simulated histories, and through some with odd PCs."""

import zlib

import numpy as np
import pytest
from support import odd_pcs
from support.histories import check_histories

from paretolab.common.algorithms.surrogate import proposal


def by_digest(algorithm, knowledge, children, sources, rng, guidance):
    """In place of the surrogate's costly choice: designs that change with any bit that it gets."""
    known = knowledge.history
    given = (
        known.X,
        known.F,
        known.violation,
        knowledge.pending,
        knowledge.front,
        children,
        sources,
    )
    digest = zlib.crc32(b"".join(each.tobytes() for each in given))
    return algorithm.space.sample(
        len(children), np.random.default_rng([digest, rng.integers(2**32)])
    )


@pytest.mark.parametrize("first_seed", range(50, 2000, 50))
@pytest.mark.untraced
def test_further_histories_end_in_the_same_front(first_seed, monkeypatch):
    monkeypatch.setattr(proposal, "propose", by_digest)
    check_histories(range(first_seed, first_seed + 50))


@pytest.mark.untraced
@pytest.mark.parametrize("first_seed", range(8, 128, 40))
def test_further_histories_with_odd_pcs_have_no_wrong_design_on_their_fronts(first_seed):
    odd_pcs.check_histories(range(first_seed, first_seed + 40))


@pytest.mark.untraced
def test_nor_have_those_with_rare_turns_such_as_an_outage_at_the_end_or_an_overturned_vote():
    odd_pcs.check_histories(
        [297, 362, 538, 827, 930, 1223, 1290, 2446, 3482, 3696, 6538, 6782, 8074, 9030]
    )
