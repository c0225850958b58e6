"""What is said before and after a run."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from paretolab.analysis import checked_pcs, trust
from paretolab.analysis.downtimes import downtimes_in
from paretolab.analysis.failures import failure_warning
from paretolab.analysis.focus import describe_focus
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Origin
from paretolab.common.util import platform
from paretolab.common.util.text import cause_of, counted, listed, printable
from paretolab.common.util.times import duration, written_moment
from paretolab.formatting import title_of
from paretolab.reuse.pending_recheck import RecheckOfReusedResults
from paretolab.run.driver import RunEnd
from paretolab.run.lifecycle import Run, RunOutcome
from paretolab.server.search.search import Search
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import StudyDefinition, Sweep, ToleranceStudy
from paretolab.studies.summary import describe_study
from paretolab.view.data.kept import kept_files, missing_files
from paretolab.view.data.written import written_files
from paretolab.view.write import WrittenViews

MOST_CLIENTS_NAMED = 12
# Below this share of busy slots, and above this running time, advice is worth its lines.
BUSY_SHARE = 0.7
ADVICE_SECONDS = 2.0


def opening(run: Run) -> str:
    """The first lines of a run, which say what it will do."""
    header = run.header
    title = title_of(header.spec.name, header.code.origin)
    inputs = describe_inputs(run.design_source.spec)
    if isinstance(search := run.design_source, Search):
        lines = [*_search_heading(search, title, run), *inputs, *_given_to_search(search, run)]
    else:
        assert header.study
        kind = _study_title(header.study, len(header.data.initial))
        lines = [f"{kind} of {title}, in {run.store.folder}", *inputs]
    if stored := run.store.counters.evaluations:
        lines.append(f"Continuing from {counted(stored, 'stored evaluation')}.")
    if run.pending_recheck:
        lines.append(run.pending_recheck.describe())
    if header.settings.delay:
        lines.append(f"Emulation: each evaluation sleeps for {header.settings.delay:g} s.")
    lines += [f"Warning: {text}" for text in run.warnings]
    return printable("\n".join(lines))


def _search_heading(search: Search, title: str, run: Run) -> Iterator[str]:
    settings = search.settings
    facts = []
    if not search.evolution.pilot.is_running:
        facts.append(f"population {settings.population}")
    if search.stopping.budget:
        facts.append(f"{search.stopping.budget:,} evaluations")
    if settings.stop.until:
        facts.append(f"until {written_moment(settings.stop.until)}")
    facts += [f"seed {settings.seed}", f"in {run.store.folder}"]
    yield f"{settings.algorithm} on {title}: {', '.join(facts)}"
    designs = f"the first {settings.opening:,} designs" if settings.opening else "the designs"
    if settings.surrogate and settings.batch and search.has_rounds:
        yield f"The surrogate chooses {designs}, {settings.batch} in a round."
    elif settings.surrogate:
        yield f"The surrogate chooses {designs}."


def _given_to_search(search: Search, run: Run) -> Iterator[str]:
    data = run.header.data
    if focus := search.settings.focus:
        yield f"The budget goes to designs with {' and '.join(focus)}."
    if data.hints:
        hints = counted(len(data.hints), "hint")
        yield f"{hints} will guide the search, and cannot be on the front."
    if added := sum(len(each.X) for each in data.additions if each.first_id >= search.issued):
        yield f"Adding {counted(added, 'design')} of your own."
    if search.reused:
        is_unchecked = isinstance(run.pending_recheck, RecheckOfReusedResults)
        proviso = ", if they still hold" if is_unchecked else ""
        yield f"Reusing {counted(len(search.reused), 'earlier evaluation')}, at no cost{proviso}."


def _study_title(study: StudyDefinition, designs: int) -> str:
    if not isinstance(study, ToleranceStudy):
        kind = "A sweep" if isinstance(study, Sweep) else "Repeats"
        return f"{kind} ({counted(designs, 'evaluation')})"
    size = f"{study.samples:,} samples"
    if study.movable:
        size += f"; up to {study.most_evaluations:,} evaluations if other designs must be tried"
    return f"A tolerance study ({size})"


def describe_inputs(spec: Spec) -> Iterator[str]:
    """A line for the load cases and one for the constants, if there are any."""
    if cases := [case.name for case in spec.cases]:
        each = f"Each design is evaluated in {counted(len(cases), 'case')}: {listed(cases)}."
        yield f"{each} The budget counts designs."
    if constants := spec.inputs.constants:
        yield f"Constants: {listed(f'{name} = {value}' for name, value in constants.items())}"


def closing(run: Run, end: RunEnd, is_in_lab: bool = False) -> str:
    """The last lines of a run: its warnings, its ending, its front and its files."""
    outcome = end.outcome
    result = end.result
    done = f"{counted(result.evaluations, 'evaluation')} in {duration(result.seconds)}"
    warnings = [*trust.warnings_of(run.verdicts), *checked_pcs.warnings_in(run.store)]
    warnings += [*downtimes_in(run.store), *outcome.no_effect]
    if cut_off := run.store.counters.cut_off:
        warnings.append(cut_off.warning())
    lines = [*failure_warning(run.store), *(f"Warning: {text}" for text in warnings)]
    if result.ending:
        lines.append(f"{'Failed' if end.state == 'failed' else 'Done'}: {done}; {result.ending}.")
    else:
        lines.append(f"Interrupted after {done}.")
    if run.header.study:
        lines += describe_study(run.store)
    elif end.no_result and end.no_result.reason:
        lines.append("There is no front.")
    elif end.no_result:
        lines.append(
            "No evaluation had finished by then, so there is no front. Give the run more time."
        )
    else:
        lines += _front(run, outcome)
        lines += [*describe_focus(run.header, result.contents.found.front), *_added(run, outcome)]
    lines += trust.describe_front(result.contents.on_trust, result.ids.tolist())
    lines += checked_pcs.describe_checks(run.store, result.ids.tolist())
    lines += [*trust.describe_checks(run.verdicts), *_views(end.views)]
    if run.header.has_front:
        lines += kept_files(run.store, result.ids.tolist(), outcome.interrupted)
    else:
        lines += missing_files(run.store, [], outcome.interrupted)
    lines += [*written_files(outcome.written)]
    if run.header.settings.noisy and len(result.F) and not run.header.study:
        lines.append(
            "With noise, the front's values are lucky draws. For means with their errors: "
            f"paretolab remeasure {platform.quote(str(result.folder))}"
        )
    lines += [*_work(run), *_failures(run)]
    if not end.no_result:
        lines += _advice(run, outcome)
    if not result.ending and not is_in_lab:
        lines.append(f"Continue with: paretolab resume {platform.quote(str(result.folder))}")
    return printable("\n".join(lines))


def _front(run: Run, outcome: RunOutcome) -> Iterator[str]:
    result = outcome.result
    folder = run.store.folder
    assert folder
    if len(result.F):
        yield f"Front: {counted(len(result.F), 'design')} in {folder / 'front.csv'}"
        spec = run.header.spec
        width = max(len(objective.name) for objective in spec.objectives)
        for objective, values in zip(spec.objectives, result.F.T, strict=True):
            sense = "maximised" if objective.maximised else "minimised"
            span = f"{values.min():.6g} to {values.max():.6g} {spec.unit_of(objective.name)}"
            yield f"  {objective.name:{width}} ({sense})  {span}".rstrip()
    elif len(result.least_violating.F):
        yield (
            "No feasible design was found, so the front is empty. The least violating designs, "
            f"all infeasible, are in {folder / 'least_violating.csv'}"
        )
        yield from _unmet(run.header.spec, result.least_violating.rows[0])


def _added(run: Run, outcome: RunOutcome) -> Iterator[str]:
    ids = [id for each in run.header.data.additions for id in range(each.first_id, each.end)]
    if ids := [id for id in ids if id < run.store.end_of_ids]:
        on_front = listed(str(id) for id in ids if id in outcome.result.ids) or "none"
        yield f"Your added designs have the ids {listed(map(str, ids))}. On the front: {on_front}."
    if missed := missed_additions(run.store):
        yield f"Warning: {missed}."


def missed_additions(store: Store) -> str:
    """What to say if a run has ended before it came to designs that the user added."""
    ids = (id for each in store.header().data.additions for id in range(each.first_id, each.end))
    missed = sum(store.records.find(id) is None for id in ids)
    if not (missed and store.counters.ending):
        return ""
    return f"the run has ended without evaluating {counted(missed, 'added design')}"


def _unmet(spec: Spec, closest: dict[str, Any]) -> Iterator[str]:
    G = np.array([closest[each.name] for each in spec.constraints])
    for constraint, excess in zip(spec.constraints, spec.excess(G), strict=True):
        if excess > 0:
            name = constraint.name
            names = spec.limits[name].names if constraint.is_limit else [name]
            values = listed(
                f"{each} = {closest[each]:.6g} {spec.unit_of(each)}".strip()
                for each in names
                if isinstance(closest.get(each), int | float) and not np.isnan(closest[each])
            )
            yield f"  The closest breaks {name}{f', with {values}' if values else ''}."
    yield "Ease a limit or widen the bounds, and add --reuse to keep these evaluations."


def _views(written: WrittenViews) -> Iterator[str]:
    if written.paths:
        yield f"To look at: {' and '.join(map(str, written.paths))}"
    yield from written.complaints


def _work(run: Run) -> Iterator[str]:
    work = {name: count for name, (count, _) in run.store.records.work_by_client().items()}
    remembered = run.store.records.count_by_origin()[Origin.REMEMBERED]
    ranked = sorted(work.items(), key=lambda each: -each[1])
    named = [f"{name} {count:,}" for name, count in ranked[:MOST_CLIENTS_NAMED]]
    if more := len(ranked) - len(named):
        named.append(f"and {more} more")
    if named:
        yield f"{'Cases' if run.header.spec.cases else 'Evaluations'} by client: {', '.join(named)}"
    if remembered:
        yield f"Repeated designs answered from memory: {remembered:,}"


def _failures(run: Run) -> Iterator[str]:
    if kinds := run.store.records.failures_by_kind():
        by_kind = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items())
        client, failure = next(run.store.records.failures(1))
        yield f"Failed evaluations: {sum(kinds.values()):,} ({by_kind})"
        yield f"  The latest, {failure.id} on {client}: {cause_of(failure.reason)}"


def _advice(run: Run, outcome: RunOutcome) -> Iterator[str]:
    search = run.design_source
    settings = search.settings
    timings = outcome.timings
    if (
        not isinstance(search, Search)
        or not search.has_rounds
        or settings.batch  # it was advised at the start
        or not outcome.result.evaluations
        or timings.seconds < ADVICE_SECONDS
    ):
        return
    slots = round(timings.available / timings.seconds)
    busy = (timings.evaluation + timings.breeding) / timings.available
    if slots < 2 or busy >= BUSY_SHARE:
        return
    # The mean, since a few time-outs among quick evaluations are no case for islands.
    if (
        max(outcome.evaluation_seconds or 0, timings.evaluation / outcome.result.evaluations)
        < 0.002
    ):
        remedy = "Evaluations this fast cost less than their messages: try --epoch 20."
    elif search.evolution.plan.algorithm.can_run_async and not settings.has_islands:
        remedy = f"Use --async, or a --population of {max(4 * slots, 2 * settings.population)}."
    else:
        remedy = "Use a larger --population, more --subpopulations, or auto with --async."
    yield f"Slots were idle {1 - busy:.0%} of the time, waiting for rounds to end. {remedy}"
