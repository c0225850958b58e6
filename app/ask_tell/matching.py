"""Matches what a user tells an `Optimizer` with what was told before.

People keep one table, mend it, fill it in, save it with fewer digits and tell it again. It then
means what it now says. docs/reference/ask-and-tell.md states the rules.
"""

from dataclasses import dataclass, field

import numpy as np

from paretolab.common.problem.admissible.admissibility import NEAR
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Evaluations, Status
from paretolab.common.util.arrays import Floats, Mask

SINGLE_PRECISION = 2e-7  # of a value
# Of a variable's range: a design that was saved with fewer digits is the same within this.
SAME_DESIGN = 1e-4
# Of a result: one that was saved with fewer digits is the same within the first, or within the
# second where a different one would count as a further measurement.
SAME_RESULT, SAME_MEASUREMENT = 5e-6, 5e-4
THREE_DIGITS = 5e-3


@dataclass
class Amendments:
    """What one call of `tell` does to the record. A row is a place among the told rows."""

    new: list[int] = field(default_factory=list)  # rows
    replaced: dict[int, int] = field(default_factory=dict)  # by a place among the stored rows
    completed: set[int] = field(default_factory=set)  # those of these places that only gain values
    withdrawn: list[int] = field(default_factory=list)  # places among the stored rows
    overruled: list[int] = field(default_factory=list)  # rows whose design comes again below
    still_withdrawn: list[int] = field(default_factory=list)  # rows
    left_open: list[int] = field(default_factory=list)  # rows of candidates that are yet to be done
    unasked_failures: list[int] = field(default_factory=list)  # those of the new rows


class Matcher:
    """Compares told rows with the stored ones, by their designs and their results."""

    def __init__(self, spec: Spec, stored: Evaluations, noisy: bool) -> None:
        self._space = Space(spec.variables)
        self._stored = stored
        self._noisy = noisy
        self._has_candidates = bool(spec.candidates)
        left_out = spec.computed_names if spec.cases else {*spec.limit_names, *spec.given_results}
        self._names = tuple(name for name in spec.result_names if name not in left_out)
        self._names += tuple(spec.utilisations)  # no other value shows that an array has changed
        self._is_withdrawn = stored.status == Status.WITHDRAWN

    def amendments(self, told: Evaluations, is_blank: Mask, pending: Floats) -> Amendments:
        """What to record of these rows, some blank. `pending` are the designs that were asked."""
        awaited = {design.tobytes() for design in pending}
        found = Amendments()
        is_awaited = [design.tobytes() in awaited for design in told.X]
        twins = [self._twins(told, row, self._stored, is_awaited[row]) for row in range(len(told))]
        # Only a table that is told again has known rows. Otherwise each row is meant as news.
        is_table = any(
            not self._is_withdrawn[places].all() and not awaits
            for places, awaits in zip(twins, is_awaited, strict=True)
        )
        if not is_table:
            twins = [[] if is_awaited[row] else twins[row] for row in range(len(told))]
        claimed = {place for places in twins for place in places}
        rows, overruled = self._rows_that_count(told, is_awaited, is_table)
        found.overruled = [row for row in overruled if not twins[row]]
        for row in rows:
            if twins[row]:
                self._take_known(told, row, twins[row][0], is_table, found)
            elif (place := self._earlier_place(told, row, is_awaited[row], claimed)) is not None:
                found.replaced[place] = row
                claimed.add(place)
            elif not told.failed[row] or self._answers_any(told.X[row], pending):
                found.new.append(row)
            elif self._has_candidates and is_blank[row] and len(told) > 1:
                found.left_open.append(row)  # the table lists the candidates too
            else:
                found.new.append(row)
                found.unasked_failures.append(row)
        if not self._noisy:
            found.withdrawn = self._contradicted(told.X, claimed)
        return found

    def _answers_any(self, design: Floats, pending: Floats) -> bool:
        reach = 0 if self._has_candidates else NEAR
        return bool((self._space.gaps(design, pending).max(axis=1, initial=0) <= reach).any())

    def places_of(self, told: Evaluations, row: int) -> list[int]:
        """The stored rows of a row's design. With noise, any results that it has must fit too."""
        if self._noisy and not np.isnan(told.columns(self._names)[row]).all():
            return self._twins(told, row, self._stored, is_exact=False)
        same = self._same_designs(told.X[row], self._stored.X, is_exact=True)
        if not same.any():
            same = self._same_designs(told.X[row], self._stored.X, is_exact=False)
        return [int(place) for place in np.flatnonzero(same)]

    def _rows_that_count(
        self, told: Evaluations, is_awaited: list[bool], is_table: bool
    ) -> tuple[list[int], list[int]]:
        """The rows without those that repeat another, and the rows that a later one overrules."""
        by_design: dict[bytes, list[int]] = {}
        overruled = []
        for row, design in enumerate(told.X):
            kept = by_design.setdefault(design.tobytes(), [])
            is_repeat = bool(kept and self._twins(told, row, told[np.array(kept)], is_exact=True))
            if self._noisy:
                # A design that was asked for twice may well give the same result twice.
                if not is_repeat or (is_awaited[row] and not is_table):
                    kept.append(row)
            elif not kept or not told.failed[row]:
                overruled += [each for each in kept if not is_repeat and not told.failed[each]]
                kept[:] = [row]
        return sorted(row for kept in by_design.values() for row in kept), overruled

    def _contradicted(self, X: Floats, claimed: set[int]) -> list[int]:
        """Further results of these designs. Versions before 1.2 kept a mistyped one for ever."""
        designs = {design.tobytes() for design in X}
        stored = self._stored
        return [
            place
            for place in np.flatnonzero(stored.status < Status.FAILED).tolist()
            if place not in claimed and stored.X[place].tobytes() in designs
        ]

    def _take_known(
        self, told: Evaluations, row: int, place: int, is_table: bool, found: Amendments
    ) -> None:
        old = self._stored.columns(self._names)[place]
        new = told.columns(self._names)[row]
        if self._is_withdrawn[place] and is_table:
            found.still_withdrawn.append(row)
        elif self._is_withdrawn[place] or (np.isnan(old) & np.isfinite(new)).any():
            found.replaced[place] = row
            found.completed.add(place)

    def _earlier_place(
        self, told: Evaluations, row: int, is_awaited: bool, claimed: set[int]
    ) -> int | None:
        """The stored row that a row with other results takes the place of, if any."""
        stored = self._stored
        design = told.X[row]
        gaps = self._space.gaps(design, stored.X).max(axis=1, initial=0)
        matches = self._same_designs(design, stored.X, is_awaited)
        if self._noisy:
            matches &= stored.failed | self._is_withdrawn
        if not is_awaited:  # the settings may have been rounded as the blanks were filled in
            matches |= stored.failed & (gaps <= NEAR) & _are_rounded(design, stored.X).all(axis=1)
        places = [place for place in np.flatnonzero(matches).tolist() if place not in claimed]
        return min(places, key=lambda place: gaps[place], default=None)

    def _twins(self, told: Evaluations, row: int, others: Evaluations, is_exact: bool) -> list[int]:
        """The rows that say the same as this one wherever both have a value, nearest first."""
        design = told.X[row]
        new = told.columns(self._names)[row]
        distances = self._space.gaps(design, others.X).max(axis=1)
        near = np.flatnonzero(distances <= NEAR)
        near = near[np.argsort(distances[near], kind="stable")]
        X = others.X[near]
        old = others.columns(self._names)[near]
        is_blank = ~np.isfinite(old) | ~np.isfinite(new)

        def results_agree(tolerance: float) -> Mask:
            with np.errstate(invalid="ignore"):
                is_close = _are_rounded(new, old) & (abs(old - new) <= tolerance * abs(new))
            return np.asarray((is_close | is_blank).all(axis=1))

        same = self._same_designs(design, X, is_exact)
        same &= results_agree(SAME_MEASUREMENT if self._noisy else SAME_RESULT)
        if not is_exact:
            # A row that was saved with only a few digits has lost them in its design too.
            is_coarse = (distances[near] > 0) & _are_rounded(design, X).all(axis=1)
            same |= is_coarse & results_agree(THREE_DIGITS) & ~is_blank.all(axis=1)
        has_results = ~others.failed[near] & ~np.isnan(old).all(axis=1)
        # An exported table has no arrays, so its rows lack the limits that follow from them.
        has_arrays = np.array([bool(others.arrays_of(place)) for place in near.tolist()], np.bool_)
        lacks_arrays = has_arrays & ~is_blank.all(axis=1) & (not told.arrays_of(row))
        is_alike = (has_results != told.failed[row]) | lacks_arrays
        return [int(place) for place in near[same & is_alike]]

    def _same_designs(self, design: Floats, X: Floats, is_exact: bool) -> Mask:
        """A design that was asked for `is_exact`: it is new, however near it lies to another."""
        gaps = self._space.gaps(design, X).max(axis=1, initial=0)
        same = gaps == 0
        if not is_exact:
            near = np.flatnonzero(gaps <= SAME_DESIGN)
            same[near] = _are_rounded(design, X[near]).all(axis=1)
        return np.asarray(same)


def _are_rounded(values: Floats, rows: Floats) -> Mask:
    """Where a value and a row's are the same, but that one was written with fewer digits."""
    with np.errstate(invalid="ignore"):
        gaps = abs(rows - values)
    slack = np.maximum(_half_last_digit(values), _half_last_digit(rows))
    return np.asarray(gaps <= np.maximum(slack * (1 + 1e-6), SINGLE_PRECISION * abs(values)))


def _half_last_digit(values: Floats) -> Floats:
    """Half a unit of each value's last decimal, which is at most 0.5, and 0 if it has many."""
    halves = np.zeros(values.shape)
    with np.errstate(all="ignore"):
        first = np.floor(np.log10(np.where(abs(values) > 0, abs(values), 1)))
        for digits in range(8, 0, -1):
            unit = np.minimum(10.0 ** (first + 1 - digits), 1.0)
            is_whole = abs(values / unit - np.rint(values / unit)) < 1e-7
            halves = np.where(is_whole, unit / 2, halves)
    return halves
