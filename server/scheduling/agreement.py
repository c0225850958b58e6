"""Decides whether designs that were evaluated again have given their stored results."""

from collections.abc import Callable

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.problem.spec import Spec
from paretolab.common.problem.units import convert
from paretolab.common.record import Arrays, DataPoints, Evaluations, Provenance
from paretolab.common.util.arrays import Floats, Mask
from paretolab.common.util.text import cause_of

# Another PC may round differently, and so change the last digit that a solver prints. So values
# agree within the first share of their size, or within both the second and a share of their range.
LAST_BITS, LAST_DIGIT, OF_RANGE = 1e-9, 1e-5, 1e-4
# The chance that noise alone is taken for a change.
FALSE_ALARMS = 1e-3
# A noisy value this many standard deviations from its repeats' mean calls for a larger sample.
DEVIATIONS = 4


class Difference(Struct, frozen=True):
    """One design that shows that stored results no longer hold."""

    id: int  # under which it is stored
    text: str  # such as "gave mass = 2, and now gives 3"


def unrepeatable_results(spec: Spec, stored: Evaluations, again: list[Evaluations]) -> Mask:
    """The results that differed between two new evaluations of one of the first designs."""
    tolerances = _tolerances(_compared(spec, stored))
    differs = np.zeros(len(spec.result_names), bool)
    for tolerance, repeats in zip(tolerances, again, strict=False):
        values = _compared(spec, repeats)
        differs |= (abs(values - values[:1]) > tolerance).any(axis=0)
    return differs


def without_pcs_differences(
    spec: Spec, stored: Evaluations, row: int, again: Evaluations, share: float
) -> Evaluations:
    """Another PC's result for one stored row, with the stored values wherever PCs may differ.

    They may by this share of both a value and its range, and in outputs that decide nothing.
    """
    old = _compared(spec, stored)
    new = again.columns(spec.result_names)[0]
    ranges = np.fmax.reduce(old, axis=0) - np.fmin.reduce(old, axis=0)
    is_near = abs(new - old[row]) <= share * np.minimum(abs(old[row]), ranges)
    is_idle = np.array([not _steers_the_search(spec, name) for name in spec.result_names])
    values = np.where((is_near | is_idle) & ~np.isnan(old[row] + new), old[row], new)
    return replace(again, names=spec.result_names, values=values[None])


def plainly_agree(spec: Spec, stored: Evaluations, again: list[Evaluations]) -> bool:
    """Whether the first stored rows' new evaluations leave no doubt. The rest give the scale."""
    old = _compared(spec, stored)
    steers = np.array([_steers_the_search(spec, name) for name in spec.result_names])
    for values, tolerance, repeats in zip(old, _tolerances(old), again, strict=False):
        new = _compared(spec, repeats[~repeats.failed])
        if not len(new) or (np.isnan(new) & ~np.isnan(values)).any():
            return False
        allowed = tolerance
        if (is_noisy := (abs(new - new[:1]) > tolerance).any(axis=0)).any():
            noise = np.where(steers, DEVIATIONS * new.std(axis=0, ddof=1), np.inf)
            allowed = np.where(is_noisy, noise, tolerance)
        if (abs(new.mean(axis=0) - values) > allowed).any():
            return False
    return True


def find_difference(spec: Spec, stored: Evaluations, again: list[Evaluations]) -> Difference | None:
    """`again` has the new evaluations of each stored row. A failure agrees with a failure."""
    for id, has_failed, repeats in zip(stored.ids.tolist(), stored.failed, again, strict=True):
        if has_failed and not repeats.failed.all():
            return Difference(id, "failed, and now works")
        if repeats.failed.all() and not has_failed:
            return Difference(id, f"worked, and now fails ({cause_of(repeats.failures[0].reason)})")
    old = _compared(spec, stored)
    new = [_compared(spec, repeats) for repeats in again]
    is_noisy = unrepeatable_results(spec, stored, again)
    tolerances = _tolerances(old)
    for column, name in enumerate(spec.result_names):
        samples = [values[~np.isnan(values[:, column]), column] for values in new]
        means = np.array([each.mean() if len(each) else np.nan for each in samples])
        gaps = np.nan_to_num(abs(means - old[:, column]))
        if not is_noisy[column]:
            differs = bool((gaps > tolerances[:, column]).any())
        elif _steers_the_search(spec, name):
            differs = _exceeds_noise(old[:, column], samples, FALSE_ALARMS / is_noisy.sum())
        else:  # such as a solver's time, which depends on the PC
            differs = False
        if differs:
            row = int(np.nan_to_num(gaps / (abs(old[:, column]) + abs(means) + 1e-300)).argmax())
            now = f"about {means[row]:.4g}" if is_noisy[column] else f"{means[row]:.10g}"
            text = f"gave {name} = {old[row, column]:.10g}, and now gives {now}"
            return Difference(int(stored.ids[row]), text)
    return None


def find_array_difference(
    spec: Spec,
    stored: Evaluations,
    again: list[Evaluations],
    read: Callable[[Arrays], dict[str, DataPoints]],
    share_for: Callable[[int, Provenance], float],
) -> Difference | None:
    """Compare the arrays that the problem names, element by element.

    `share_for` says by how much a PC's values may differ from a stored row's. An array that varies
    between repeats is noisy, and is judged only by the numbers that follow from it.
    """
    plain = spec.plain_results | spec.reduced_names
    named = {case.column(name) for name in plain for case in spec.cases} or plain
    noisy = set()
    found: dict[str, Difference] = {}
    for row, repeats in enumerate(again):
        old = read(stored.arrays_of(row))
        new = [read(each) for each in repeats.arrays]
        share = share_for(row, repeats.provenance[0])
        for name in sorted(named & old.keys()):
            versions = [each[name] for each in new if name in each]
            if any(_how_arrays_differ(versions[0], each, 0.0) for each in versions[1:]):
                noisy.add(name)
            elif versions and (how := _how_arrays_differ(old[name], versions[0], share)):
                found.setdefault(name, Difference(int(stored.ids[row]), f"gave {name} {how}"))
    return next((each for name, each in found.items() if name not in noisy), None)


def _how_arrays_differ(old: DataPoints, new: DataPoints, share: float) -> str:
    """The end of a sentence, or nothing. With a `share`, a solver may take other steps."""
    is_alike = len(old.values) == len(new.values) and len(old.axis) == len(new.axis)
    if not is_alike or (old.axis and _farthest(old.axis, new.axis, 1.0, 0.0) is not None):
        return "" if share else f"as {old}, and now gives {new} at other points"
    factor = convert(1.0, new.unit, old.unit) if old.unit else 1.0
    place = _farthest(old.values, new.values, factor or 1.0, share)
    if place is None:
        return ""
    where = f"in element {place + 1:,}" if old.x is None else f"at {old.x[place]:.10g}"
    return f"= {old.y[place]:.10g} {where}, and now gives {new.y[place]:.10g}"


def _farthest(old: bytes, new: bytes, factor: float, share: float) -> int | None:
    """The element that differs most, if that is by more than rounding and a share of the range."""
    before = np.frombuffer(old)
    finite = before[np.isfinite(before)]
    allowed = 0.0
    if len(finite):
        size = abs(finite).max()
        allowed = max(LAST_DIGIT * size, share * min(size, np.ptp(finite)))
    with np.errstate(invalid="ignore"):
        gaps = np.fmax(abs(before - np.frombuffer(new) * factor), 0.0)
    return int(gaps.argmax()) if gaps.max() > allowed else None


def _compared(spec: Spec, rows: Evaluations) -> Floats:
    """The results, with NaN for no value and for the limits, which follow from the others."""
    limits = spec.limit_names
    is_limit = np.array([name in limits for name in spec.result_names])
    values = rows.columns(spec.result_names)
    return np.where(np.isfinite(values) & ~is_limit & ~rows.failed[:, None], values, np.nan)


def _tolerances(stored: Floats) -> Floats:
    sizes = np.nan_to_num(abs(stored))
    ranges = np.nan_to_num(np.fmax.reduce(stored, axis=0) - np.fmin.reduce(stored, axis=0))
    last_bits = LAST_BITS * np.maximum(sizes, np.median(sizes, axis=0))
    last_digit = np.minimum(LAST_DIGIT * sizes, OF_RANGE * ranges)
    return np.asarray(np.maximum(last_bits, last_digit))


def _steers_the_search(spec: Spec, name: str) -> bool:
    return name not in spec.outputs or any(name in each.names for each in spec.limits.values())


def _exceeds_noise(stored: Floats, samples: list[Floats], false_alarms: float) -> bool:
    """A t-test for each design, joined by Fisher's method. Each design may have its own noise."""
    from scipy.special import chdtrc, stdtr

    pairs = [(old, new) for old, new in zip(stored, samples, strict=True) if len(new) > 1]
    pairs = [(old, new) for old, new in pairs if not np.isnan(old)]
    # Noise with rare, large errors would otherwise raise an alarm by one design alone.
    if sum(not new.min() <= old <= new.max() for old, new in pairs) <= len(pairs) / 2:
        return False
    # Counts can be the same in a few repeats, although they are noisy.
    least_deviation = float(np.median([new.std(ddof=1) for _, new in pairs])) / 4
    least_deviation = least_deviation or max(new.std(ddof=1) for _, new in pairs)
    statistic = 0.0
    for old, new in pairs:
        error = max(new.std(ddof=1), least_deviation, 1e-300) * np.sqrt(1 + 1 / len(new))
        chance = 2 * stdtr(len(new) - 1, -abs(old - new.mean()) / error)
        statistic -= 2 * np.log(max(chance, 1e-300))
    return bool(chdtrc(2 * len(pairs), statistic) < false_alarms)
