"""Recognises designs that were evaluated before, or are being evaluated now."""

import hashlib

import numpy as np
from msgspec.structs import replace

from paretolab.common.pareto.population import Evaluations
from paretolab.common.protocol.orders import Batch
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.storage.store import Store

# Stands where the client's name would, for an answer that cost nothing.
REMEMBERED = "(remembered)"


class EvaluationCache:
    """A remembered answer is recorded under its new id like any other, so it changes no result."""

    def __init__(self, store: Store, objectives: int) -> None:
        self._store, self._objectives = store, objectives
        self._under_way: dict[bytes, list[int]] = {}  # the evaluating id, then those that wait
        self._keys: dict[int, bytes] = {}

    def look_up(self, ids: Indices, X: Floats) -> tuple[list[int], list[Batch]]:
        """The ids that need evaluating, and the answers known. Duplicates wait for `learn`."""
        unknown, known = [], []
        for id, design in zip(ids.tolist(), X, strict=True):
            key = _key(design)
            if key in self._under_way:
                self._under_way[key].append(id)
            elif answer := self._store.cached_result(key, design, self._objectives):
                known.append(_again(answer, id))
            else:
                self._under_way[key], self._keys[id] = [id], key
                unknown.append(id)
        return unknown, known

    def learn(self, batch: Batch, keep: bool) -> list[Batch]:
        """Note finished evaluations, and return the answers for their waiting duplicates."""
        if keep:
            remember(self._store, batch)
        if not self._keys:
            return []
        return [
            _again(batch[row : row + 1], duplicate)
            for row, id in enumerate(batch.ids.tolist())
            if id in self._keys
            for duplicate in self._under_way.pop(self._keys.pop(id))[1:]
        ]


def remember(store: Store, known: Evaluations) -> None:
    store.cache_results([_key(design) for design in known.X], known)


def is_remembered(store: Store, objectives: int, design: Floats) -> bool:
    return store.cached_result(_key(design), design, objectives) is not None


def _key(design: Floats) -> bytes:
    return hashlib.blake2b(design.tobytes(), digest_size=16).digest()


def _again(answer: Batch, id: int) -> Batch:
    failures = tuple(replace(failure, id=id) for failure in answer.failures)
    return replace(answer, ids=np.array([id]), seconds=np.zeros(1), failures=failures)
