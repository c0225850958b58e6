"""Says whether two PCs' values for one design agree.

They do within a share of each result's range among the good designs, or within rounding. A result
that has varied between repeats on one PC may differ by a multiple of that, too.
"""

import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.pareto.dominance import front_of
from paretolab.common.problem.case_records import Numbering
from paretolab.common.problem.rows import variable_table
from paretolab.common.problem.spec import Spec, utilisation_of
from paretolab.common.record import Evaluations, Status
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import listed
from paretolab.server.scheduling.agreement import LAST_BITS, LAST_DIGIT
from paretolab.server.scheduling.cross_check.findings import Disagreement, Findings
from paretolab.server.scheduling.cross_check.trial import Evaluated
from paretolab.server.storage.store import Store

# Noise may give a gap of up to this many times the largest scatter among one PC's repeats.
SCATTERS = 10
LEAST_STEP = 0.01  # of the scatter, by which repeats must differ to count as different values
# A program that prints few digits may round the last one either way, by up to this of the value.
LARGEST_STEP = 0.005
# The good designs are the front and the best quarter of a sample of this size.
SAMPLE, MOST_GOOD = 200, 50
FEWEST_FOR_RANGE = 5  # with fewer designs, a value's size stands in for its range
# A front that reaches to infinity would hide any error, so a range counts as at most so many sizes.
WIDEST_RANGE = 10


class Scales(NamedTuple):
    """Each result's range and usual size among some designs."""

    ranges: Floats
    sizes: Floats
    is_known: bool  # whether they are enough to go by

    @classmethod
    def of(cls, rows: Floats) -> "Scales":
        """From a row of values for each design."""
        rows = np.where(np.isfinite(rows), rows, np.nan)
        ranges = np.fmax.reduce(rows, initial=np.nan) - np.fmin.reduce(rows, initial=np.nan)
        sizes = np.median(np.fmax(abs(rows), 0.0), axis=0) if len(rows) else np.zeros(len(ranges))
        return cls(np.fmax(ranges, 0.0), sizes, len(rows) >= FEWEST_FOR_RANGE)


class Tolerance:
    """Compares the values of one evaluation, which with load cases are those of one case."""

    def __init__(
        self,
        spec: Spec,
        store: Store,
        share: float,
        findings: Findings,
        held_results: Callable[[], Iterable[Evaluations]],
    ) -> None:
        """`held_results` give the ranges, until the store has enough."""
        self._spec = spec
        self._store = store
        self._share = share
        self._findings = findings
        self._held_results = held_results
        self.numbering = Numbering.of(spec)
        self._deciding = _deciding_names(spec)
        outputs = spec.returned if spec.cases else spec.outputs
        self.names = tuple(dict.fromkeys([*self._deciding, *outputs]))
        self._good: list[Evaluations] = []
        self._good_until = 0  # evaluations
        self._good_scales: dict[int, Scales] = {}  # by load case

    def evaluated(self, row: Evaluations, pc: str, number: int) -> Evaluated:
        """The first of these rows, as the evaluation with this number."""
        values = row.columns(self.names)[0]
        values = np.where(np.isfinite(values), values, np.nan)
        return Evaluated(number, row.X[0].copy(), pc, values, float(row.seconds[0]))

    def in_case(self, design: Evaluations, number: int) -> Floats:
        """From the record of a whole design, its values in this evaluation's load case."""
        return np.asarray(design.columns(self._names_in(self.numbering.split(number)[1]))[0])

    def _names_in(self, case: int) -> tuple[str, ...]:
        cases = self._spec.cases
        return tuple(map(cases[case].column, self.names)) if cases else self.names

    def agree(self, number: int, first: Floats, second: Floats) -> bool:
        """Whether the values on which the search depends are the same, for this evaluation."""
        if first.tobytes() == second.tobytes():
            return True
        return not (self._excess(number, first, second)[: len(self._deciding)] > 1).any()

    def note_agreement(self, number: int, first: Floats, second: Floats) -> None:
        """Keep how far two PCs' values differ, although they agree."""
        findings = self._findings
        gaps = np.fmax(abs(first - second), 0.0)
        if not gaps.any():
            return
        ranges, rounding = self._scales(number, first, second)
        for column in np.flatnonzero(gaps).tolist():
            name = self.names[column]
            if column >= len(self._deciding):
                if gaps[column] > max(self._share * ranges[column], rounding[column]):
                    findings.other_outputs.add(name)
            elif name not in findings.noisy and ranges[column]:
                share = float(gaps[column] / ranges[column])
                if share > findings.largest_difference:
                    findings.largest_difference = share
                    findings.largest_in = name

    def note_repeats(self, number: int, repeats: list[Floats], expects_noise: bool) -> None:
        """Take the values that one PC has given for one design.

        It takes three different ones to show noise, unless that is expected. With two, the PC may
        have changed in between.
        """
        if len(repeats) < 2:
            return
        ranges, rounding = self._scales(number, repeats[0], repeats[-1])
        scatter = self._findings.scatter
        for column, name in enumerate(self._deciding):
            values = np.array(repeats)[:, column]
            steps = np.sort(np.diff(np.sort(values[~np.isnan(values)])))
            spread = float(steps.sum())
            has_three_values = len(steps) > 1 and steps[-2] > LEAST_STEP * spread
            if spread and (has_three_values or expects_noise):
                scatter[name] = max(scatter.get(name, 0.0), spread)
                if SCATTERS * spread > max(self._share * ranges[column], rounding[column]):
                    self._findings.noisy.add(name)

    def disagreement(self, odd: Evaluated, others: list[str], values: Floats) -> Disagreement:
        """The result in which one PC's values lie farthest from those of the others."""
        excess = self._excess(odd.number, odd.values, values)[: len(self._deciding)]
        column = int(excess.argmax())
        row = variable_table(self._spec, odd.design[None])[0]
        variables = listed(
            f"{each.name} = {value:.6g}" if isinstance(value, float) else f"{each.name} = {value}"
            for each, value in zip(self._spec.variables, row.tolist(), strict=True)
            if value is not None
        )
        design = self.numbering.label(odd.number)
        name = self.names[column]
        own = float(odd.values[column])
        return Disagreement(odd.pc, design, variables, name, own, others, float(values[column]))

    def _excess(self, number: int, first: Floats, second: Floats) -> Floats:
        """Each gap as a multiple of what is allowed. A value that either lacks has none."""
        gaps = np.fmax(abs(first - second), 0.0)
        if not gaps.any():
            return gaps
        ranges, rounding = self._scales(number, first, second)
        scatter = np.array([self._findings.scatter.get(name, 0.0) for name in self.names])
        allowed = np.max([self._share * ranges, rounding, SCATTERS * scatter], axis=0)
        return np.asarray(gaps / np.maximum(allowed, 1e-300))

    def _scales(self, number: int, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """Each result's range, and the difference that rounding can make."""
        sizes = np.fmax(np.fmax(abs(first), abs(second)), 0.0)
        good = self._scales_of_good(self.numbering.split(number)[1])
        usual = np.maximum(sizes, good.sizes)
        ranges = good.ranges if good.is_known else np.maximum(good.ranges, sizes)
        steps = np.array([*map(_printed_step, first.tolist(), second.tolist())])
        steps[steps > LARGEST_STEP * sizes] = 0.0
        rounding = np.max([LAST_DIGIT * sizes, LAST_BITS * usual, 1.5 * steps], axis=0)
        return np.minimum(ranges, WIDEST_RANGE * usual), rounding

    def _scales_of_good(self, case: int) -> Scales:
        """That of the good designs' values in one load case."""
        count = self._store.counters.evaluations
        if count >= self._good_until:
            self._good = self._good_designs()
            self._good_until = count + count // 4 + 1
            self._good_scales.clear()
        if case in self._good_scales:
            return self._good_scales[case]
        names = self._names_in(case)
        parts = [np.empty((0, len(names))), *(row.columns(names) for row in self._good)]
        if len(self._good) < FEWEST_FOR_RANGE:
            for batch in self._held_results():
                is_usable = (batch.status == Status.OK) & (batch.ids % self._spec.calls == case)
                parts.append(batch.columns(self.names)[is_usable])
        scales = Scales.of(np.vstack(parts))
        if scales.is_known:
            self._good_scales[case] = scales
        return scales

    def _good_designs(self) -> list[Evaluations]:
        known = self._store.sample(self._spec, SAMPLE)
        known = known[~known.lacks_objectives]
        if not known:
            return []
        best = known.ids[best_first(known, max(FEWEST_FOR_RANGE, len(known) // 4))]
        front = front_of(known)
        ends = front.ids[[*front.F.argmin(axis=0), *front.F.argmax(axis=0)]] if front else best
        ids = dict.fromkeys([*ends.tolist(), *best[:MOST_GOOD].tolist()])
        return [*filter(None, map(self._store.records.find, ids))]


def _printed_step(first: float, second: float) -> float:
    """One unit of the last digit that either number has."""
    if not (math.isfinite(first) and math.isfinite(second)):
        return 0.0
    exponents = (Decimal(repr(each)).normalize().as_tuple().exponent for each in (first, second))
    return float(10.0 ** min(map(int, exponents)))


def _deciding_names(spec: Spec) -> tuple[str, ...]:
    """The results of one evaluation from which the objectives and the constraints follow."""
    names = []
    for call in spec.call_specs:
        names += [each.name for each in call.objectives]
        names += [name for each in call.constraints for name in call.names_in(each)]
        if spec.cases:  # these are needed for the limits that span the cases
            names += call.outputs
    names += [utilisation_of(each.name) for each in spec.constraints if each.is_limit]
    return tuple(dict.fromkeys(names))
