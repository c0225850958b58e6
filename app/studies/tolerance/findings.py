"""What a tolerance study has found: how many parts would pass, how results spread, and why."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct

from paretolab.analysis.broken_limits import broken_first, broken_limits, limits_by_name
from paretolab.analysis.trials import GOAL, ToleranceTrials
from paretolab.common.errors import ParetolabError
from paretolab.common.pareto.population import Population
from paretolab.common.problem.rows import named_values
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.study_variables import DEVIATION
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import counted, listed
from paretolab.io.export import ALL_DESIGNS
from paretolab.server.storage.kept_files import KEPT, kept_designs
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import ToleranceStudy

TOLERANCES = "tolerances"  # the folder, within a run's, of the studies of its designs
# Causes are named only if a fit explains this share of the variance, with so many rows to a term.
LEAST_EXPLAINED, ROWS_FOR_A_TERM = 0.75, 3
LEAST_CAUSE = 0.01


class Scatter(Struct, frozen=True):
    """How one result spreads over the samples that have it."""

    nominal: float
    mean: float
    sd: float
    low: float
    high: float
    causes: dict[str, float]  # each tolerance's share of the variance; empty if that is not known


class TrialFindings(Struct, frozen=True):
    """Of one nominal design."""

    first_id: int
    values: dict[str, Any]  # the design with its nominal results, as a row of a table
    samples: int
    passed: int
    failed: int  # to be evaluated; they count as not passing
    interval: tuple[float, float]  # of the share that passes, at 95%
    broken: dict[str, int]  # the samples that break each constraint, if any do
    breaking: dict[str, list[str]]  # for each result that those constraints name: which do
    scatter: dict[str, Scatter]  # those results first

    @property
    def passing(self) -> float:
        """The share of the samples that meet every constraint."""
        return self.passed / self.samples


class ToleranceFindings(Struct, frozen=True):
    """A study's trials: of the given design, and of another if that has reached the goal."""

    tolerances: dict[str, str]
    given: TrialFindings
    proposal: TrialFindings | None
    verdict: list[str]  # in sentences
    named: dict[str, int]  # the ids of the given design, its worst sample and the proposal
    deviations: dict[str, str]  # a sentence on each variable that moves a constant of the cases


class DesignStudy(Struct, frozen=True):
    """A tolerance study of one of a run's designs."""

    id: int
    path: str  # of its own report, from the run's folder
    changes: tuple[str, ...]  # in which its problem differs from the run's
    findings: ToleranceFindings


def findings_of(trials: ToleranceTrials, is_over: bool) -> ToleranceFindings | None:
    """None until the first trial is whole."""
    if not trials.given:
        return None
    spec = trials.spec
    study = trials.study
    given = _trial(spec, study, trials.given)
    proposal = _trial(spec, study, trials.best_attempt) if trials.best_attempt else None
    moves = {}
    costs = {}
    if proposal:
        pairs = {name: (x, proposal.values[name]) for name, x in given.values.items()}
        moves = {n: pairs[n] for n in spec.inputs.headings if pairs[n][0] != pairs[n][1]}
        costs = {each.name: pairs[each.name] for each in spec.objectives}
        costs = {
            name: pair for name, pair in costs.items() if None not in pair and pair[0] != pair[1]
        }
    verdict = [_passing_text(given), *_faults(given), *_own_faults(spec, trials.given[:1])]
    if given.passing < GOAL and proposal and proposal.passed <= given.passed:
        verdict.append(f"No design that was tried reaches {_percent(GOAL)}, or does any better.")
    elif given.passing < GOAL and proposal:
        verdict += _proposal_texts(proposal, moves, costs)
    elif given.passing < GOAL:
        verdict.append(_why_no_proposal(study, given, is_over))
    named = trials.named()
    ids = listed(f"the {role} has the id {id}" for role, id in named.items())
    verdict.append(f"In the study, {ids}.")
    tolerances = {each.name: each.text for each in study.deviations}
    confirmed = proposal if trials.proposal else None
    return ToleranceFindings(tolerances, given, confirmed, verdict, named, _deviations(spec))


def findings_in(store: Store) -> ToleranceFindings | None:
    """Those of a run, if it is a tolerance study that has any."""
    trials = ToleranceTrials.of(store)
    return findings_of(trials, bool(store.counters.ending)) if trials else None


def files_text(store: Store, findings: ToleranceFindings) -> Iterator[str]:
    """A line for each named design whose files have come back."""
    kept = kept_designs(store)
    for role, id in findings.named.items():
        if store.folder and id in kept and kept[id].sizes:
            yield f"Files of the {role}: {store.folder / KEPT / str(id)}"


def studies_in(folder: Path, run: str) -> Iterator[DesignStudy]:
    """The studies of a run's designs.

    They are named by their run, as another may later take the folder over.
    """
    for path in sorted((folder / TOLERANCES).glob(f"{run[:8]}_*_*/run.db")):
        with (
            contextlib.suppress(ParetolabError, ValueError),
            Store.for_reading(path.parent) as store,
        ):
            if findings := findings_in(store):
                name = path.parent.name
                subject = store.header().data.subject
                yield DesignStudy(
                    id=int(name.split("_")[1]),
                    path=f"{TOLERANCES}/{name}/report.html",
                    changes=subject.changes if subject else (),
                    findings=findings,
                )


def _trial(spec: Spec, study: ToleranceStudy, rows: Population) -> TrialFindings:
    samples = rows[1:]
    results = dict(zip(spec.result_names, spec.results_of(rows).T.tolist(), strict=True))
    passed = int(samples.feasible.sum())
    broken = broken_limits(spec, samples)
    deviations = samples.X[:, [each.column for each in study.deviations]]
    names = [each.name for each in study.deviations]
    scatter = {}
    for name in broken_first(spec, samples):
        nominal, *values = results[name]
        has = np.isfinite(y := np.array(values))
        if name not in spec.limit_names and has.sum() > 1:
            y, shares = y[has], _shares_of_variance(deviations[has], y[has])
            causes = {n: x for n, x in zip(names, shares, strict=False) if x >= LEAST_CAUSE}
            causes = dict(sorted(causes.items(), key=lambda pair: -pair[1]))
            sd = float(y.std(ddof=1)) if np.ptp(y) else 0.0
            scatter[name] = Scatter(
                nominal, float(y.mean()), sd, float(y.min()), float(y.max()), causes
            )
    return TrialFindings(
        first_id=int(rows.ids[0]),
        values=named_values(spec, rows),
        samples=len(samples),
        passed=passed,
        failed=int(samples.failed.sum()),
        interval=exact_interval(passed, len(samples)),
        broken=broken,
        breaking=limits_by_name(spec, broken),
        scatter=scatter,
    )


def exact_interval(passed: int, samples: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval of a share."""
    from scipy.special import betaincinv  # slow to import

    low = betaincinv(passed, samples - passed + 1, 0.025) if passed else 0.0
    high = betaincinv(passed + 1, samples - passed, 0.975) if passed < samples else 1.0
    return float(low), float(high)


def _shares_of_variance(deviations: Floats, y: Floats) -> list[float]:
    """Each input's, from a fit with a parabola for each. Empty if that explains too little."""
    count, inputs = deviations.shape
    terms = 2 * inputs + 1
    if not np.ptp(y) or count < ROWS_FOR_A_TERM * terms:
        return []
    spans = np.ptp(deviations, axis=0)
    Z = (deviations - deviations.mean(axis=0)) / np.where(spans > 0, spans, 1)
    y = (y - y.mean()) / np.ptp(y)
    factors = np.linalg.lstsq(A := np.hstack([Z, Z**2, np.ones((count, 1))]), y)[0]
    explained = 1 - (y - A @ factors).var(ddof=terms) / y.var(ddof=1)
    if explained < LEAST_EXPLAINED:
        return []
    variances = (Z * factors[:inputs] + Z**2 * factors[inputs:-1]).var(axis=0)
    return [round(float(each), 3) for each in explained * variances / variances.sum()]


def _percent(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    if 0 < share < 1:
        share = min(max(share, 0.001), 0.999)
    return f"{100 * share:.1f}%".replace(".0%", "%")


def _passing_text(trial: TrialFindings) -> str:
    low, high = map(_percent, trial.interval)
    return (
        f"{trial.passed:,} of {trial.samples:,} samples meet every limit: "
        f"{_percent(trial.passing)}, with a 95% interval of {low} to {high}."
    )


def _faults(trial: TrialFindings) -> Iterator[str]:
    if trial.broken:
        counts = (f"{name} in {counted(count, 'sample')}" for name, count in trial.broken.items())
        yield f"Broken: {listed(counts)}."
    if trial.failed:
        yield f"{counted(trial.failed, 'sample')} could not be evaluated, and count as not passing."


def _own_faults(spec: Spec, given: Population) -> Iterator[str]:
    if given.failed[0]:
        yield "The given design itself could not be evaluated."
    elif broken := broken_limits(spec, given):
        yield f"The given design itself breaks {listed(broken)}."


def _deviations(spec: Spec) -> dict[str, str]:
    return {
        name: f"In {ALL_DESIGNS}, {name} is how far {name.removesuffix(DEVIATION)} is moved, "
        "as a share of its spread from -1 to 1."
        for name in spec.study_variables
        if name.endswith(DEVIATION)
    }


def _change(name: str, old: float, new: float) -> str:
    share = f" ({new / old - 1:+.2%})" if old * new > 0 else ""
    return f"{name} from {old:.6g} to {new:.6g}{share}"


def _proposal_texts(
    proposal: TrialFindings,
    moves: dict[str, tuple[float, float]],
    costs: dict[str, tuple[float, float]],
) -> Iterator[str]:
    moved = listed(_change(name, *pair) for name, pair in moves.items()) or "nothing"
    if proposal.passing >= GOAL:
        yield f"The nearest design found at which {_percent(GOAL)} of samples pass changes {moved}."
    else:
        best = f"The best, with the id {proposal.first_id}, changes {moved}."
        yield f"No design that was tried reaches {_percent(GOAL)}. {best}"
    if costs:
        yield f"That takes {listed(_change(name, *pair) for name, pair in costs.items())}."
    yield f"Evaluated with new samples, {_passing_text(proposal)}"
    yield from _faults(proposal)


def _why_no_proposal(study: ToleranceStudy, given: TrialFindings, is_over: bool) -> str:
    if not study.movable:
        return f"No other design is proposed, since {study.why_not_movable}."
    if not is_over:
        return "The study has not yet tried another design."
    if not given.broken:
        return "No other design is proposed, since the limits do not show which way to go."
    return (
        "No design nearby was found that leaves room for these tolerances. Tighten them, ease a "
        "limit, or start from another design."
    )
