"""What `check` tries on a problem, told line by line as it happens."""

import shutil
import statistics
import time
from collections.abc import Generator, Iterator

import numpy as np
from msgspec.structs import replace

from paretolab.check import program
from paretolab.check.forecast import Forecast
from paretolab.check.trials import Trials
from paretolab.client.kept_files import matching
from paretolab.common.algorithms.task import rng_for
from paretolab.common.errors import RunError
from paretolab.common.pareto.population import Population
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.orders import Setup
from paretolab.common.record import Evaluations
from paretolab.common.simulator.problem import ProgramProblem
from paretolab.common.simulator.runner import surroundings
from paretolab.common.util import disk
from paretolab.common.util.arrays import Floats, Mask
from paretolab.common.util.scratch import Scratch
from paretolab.common.util.sizes import written_size
from paretolab.common.util.text import cause_of, counted, listed
from paretolab.engines.dry_run import DryRun, open_dry_run
from paretolab.formatting import title_of
from paretolab.rendering.evaluation import evaluation_lines, has_objectives
from paretolab.request import RunRequest
from paretolab.run.inspection import expressions_of
from paretolab.run.summary import describe_inputs

# Odd, so that some rows fall in the remainder that vector instructions treat differently.
BATCH_ROWS = 37
BATCH_SECONDS = 1.0
TIMEOUT = 60.0


def diagnose(request: RunRequest, points: int, slots: int | None) -> Generator[str, None, None]:
    """Tries `points` designs: the given ones first, then random ones. `slots` is a lab's size."""
    spec = request.source.problem.spec
    bundle = request.source.bundle
    setup = Setup(spec, replace(request.settings, timeout=request.settings.timeout or TIMEOUT))
    problem = request.source.problem
    rng = rng_for(setup.settings.seed)
    designs, drawn = designs_to_try(request, points, rng)
    yield from _description(title_of(spec.name, request.source.origin), spec, bundle)
    yield from (f"Warning: {warning}" for warning in (*problem.loading_warnings, *request.warnings))
    yield f"Evaluating as a client would, for at most {setup.settings.timeout:g} s each:"
    scratch = Scratch()
    kept = scratch.path
    rows: list[Evaluations] = []
    try:
        with open_dry_run(bundle, setup, kept) as dry_run:
            if setup.settings.code:
                dry_run.try_algorithm()
                yield f"{setup.settings.algorithm} works on made-up parents, and is pure there."
            started = time.monotonic()
            for design in designs:
                rows.append(dry_run.evaluate(design[None]))
                yield from evaluation_lines(spec, rows[-1], len(rows) - 1)
                if isinstance(problem, ProgramProblem):
                    yield from _program_details(problem, rows[-1], dry_run)
            working = [row for row in rows if not row.failures]
            if not working:
                raise RunError(_nothing_works(rows))
            working.sort(key=lambda row: int(row.status[0]))
            again = dry_run.evaluate(working[0].X)
            seconds = statistics.median_low(
                float(row.seconds[0])
                for row in (*working, again)
                if has_objectives(row) == has_objectives(working[0])
            )
            warnings = list(_noise(spec, working[0], again))
            is_noisy = bool(warnings)
            warnings += _about_files(problem, dry_run, int(working[0].ids[0]))
            if spec.vectorized:
                count = int(np.clip(BATCH_SECONDS / max(seconds, 1e-9), 2, BATCH_ROWS))
                together = dry_run.evaluate(drawn[:count])
                if not together.failures:
                    seconds = float(together.seconds.mean())
                if not warnings:
                    warnings += _batch_effects(spec, dry_run, together)
            written = dry_run.written()
            yield f"{len(working)} of {counted(len(rows), 'evaluation')} worked."
            yield from _further_numbers(spec, working)
            yield from _memory(spec, dry_run.peak_memory())
            warnings += _never_returned(spec, working)
            bases = [*map(spec.population, working)]
            took = time.monotonic() - started
            yield from _trials(problem, dry_run, rng).run(bases, took, is_noisy)
    finally:
        failed = {str(row.ids[0]) for row in rows if row.failures}
        for folder in kept.glob("[0-9]*"):
            if not problem.keep_folders and folder.name.partition("-")[0] not in failed:
                shutil.rmtree(folder, ignore_errors=True)
        if any(kept.glob("[0-9]*")):
            scratch.keep()
        scratch.close()
    if written:
        yield f"The function writes {listed(written)}. A run keeps each slot's in its folder."
    if kept.exists():
        yield f"Evaluation folders are kept in {kept}"
    yield from (f"Warning: {warning}" for warning in warnings)
    yield from Forecast(request, max(seconds / spec.calls, 1e-9), slots).lines()


def designs_to_try(
    request: RunRequest, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """So many designs, the given ones first, and the random ones from which the rest were taken."""
    problem = request.source.problem
    drawn = Space(problem.spec.variables).sample(max(count, BATCH_ROWS), rng)
    if admissibility := problem.admissibility():
        drawn = admissibility.first_designs(drawn, rng)
    return np.vstack([request.data.initial, drawn])[:count], drawn


def _trials(problem: Problem, dry_run: DryRun, rng: np.random.Generator) -> Trials:
    spec = problem.spec

    def evaluate(design: Floats) -> Population:
        row = dry_run.evaluate(design[None])
        for folder in dry_run.folders(int(row.ids[0])):
            disk.remove(folder)  # there may be hundreds, and large ones
        return spec.population(row)

    return Trials(spec, evaluate, problem.admissibility(), expressions_of(problem), rng)


def _memory(spec: Spec, peak: int) -> Iterator[str]:
    yield f"Peak memory of an evaluation, with its slot: {written_size(peak)}."
    if spec.memory and peak > spec.memory:
        yield (
            f"Warning: that is more than the problem's `memory` of {written_size(spec.memory)}, by "
            "which a PC decides how many evaluations fit. Raise it."
        )


def _further_numbers(spec: Spec, working: list[Evaluations]) -> Iterator[str]:
    returned = dict.fromkeys(name for row in working for name in row.names)
    own = {*spec.names, *spec.terms, *spec.utilisations, *spec.array_results}
    if further := [name for name in returned if name not in own]:
        yield (
            f"The function also returns {listed(further)}. A run stores such numbers, but shows "
            "only those that the problem names, as in outputs=[...]. It stores no text and no "
            "unnamed quantity with a unit, and arrays only if the problem names one."
        )


def _never_returned(spec: Spec, working: list[Evaluations]) -> Iterator[str]:
    """An output need not come in every case, so a mistyped one fails nothing."""
    rows = Evaluations.joined(working)
    arrays = {name for each in rows.arrays for name in each}
    for name in spec.returned:
        columns = tuple(case.column(name) for case in spec.cases)
        is_array = name in spec.vocabulary.measured or not arrays.isdisjoint(columns)
        if np.isnan(rows.columns(columns)).all() and not is_array:
            yield f"{name} came back in no case. Check its name."


def _description(title: str, spec: Spec, bundle: Bundle) -> Iterator[str]:
    parts = {
        "variable": spec.inputs.headings,
        "objective": spec.objectives,
        "constraint": spec.constraints,
    }
    yield f"{title}: {', '.join(counted(len(each), noun) for noun, each in parts.items())}"
    yield from describe_inputs(spec)
    if files := bundle.manifest.files:
        size = sum(len(bundle.contents[digest]) for digest in files.values())
        yield f"Files that travel ({counted(size, 'byte')}): {listed(files)}"


def _about_files(problem: Problem, dry_run: DryRun, id: int) -> Iterator[str]:
    if isinstance(problem, ProgramProblem):
        yield from program.rewritten_inputs(problem.function, dry_run.folders(id)[0])
    files = dry_run.files(id)
    for pattern in problem.spec.keep:
        if not any(matching(folder, [pattern]) for folder in {folder for folder, _ in files}):
            names = listed(path.relative_to(folder).as_posix() for folder, path in files)
            yield f"keep names {pattern}, but design {id} made no such file. It has: {names}"


def _program_details(problem: ProgramProblem, row: Evaluations, dry_run: DryRun) -> Iterator[str]:
    id = int(row.ids[0])
    spec = problem.spec
    has_outputs = not (row.failures and row.failures[0].kind != "return")
    cases = [each.name for each in spec.cases] or [""]
    for case, call_spec, folder in zip(cases, spec.call_specs, dry_run.folders(id), strict=True):
        design = problem.program_input(row.X[0], call_spec)
        if folder.is_dir() and has_outputs:
            if case:
                yield f"     In the case {case}:"
            yield from program.outputs(problem.function, design, folder)
        if id == 0 and case == cases[0]:
            around = surroundings(id, folder, spec.cores, case)
            yield from program.inputs(problem.function, around | design.placeholders)


def _nothing_works(rows: list[Evaluations]) -> str:
    reasons = [row.failures[0] for row in rows]
    if all(failure.kind == "timeout" for failure in reasons):
        remedy = "If the function is slow and does not hang, give a longer --timeout."
    elif any("FileNotFoundError" in failure.reason for failure in reasons):
        remedy = "Data files reach the clients only if they are listed in files=[...]."
    else:
        remedy = "Mend the cause above, or try designs that you know to work with --initial."
    return f"No evaluation worked. {remedy}"


def _differ(spec: Spec, one: Evaluations, other: Evaluations) -> Mask:
    """Which results of which rows differ. Two missing values are alike."""
    before, after = (spec.results_of(spec.population(each)) for each in (one, other))
    return np.asarray((before != after) & ~(np.isnan(before) & np.isnan(after)))


def _noise(spec: Spec, first: Evaluations, again: Evaluations) -> Iterator[str]:
    if again.failures:
        cause = cause_of(again.failures[0].reason)
        yield f"design {first.ids[0]} failed when it was repeated ({cause}). Consider --retries."
        return
    before, after = (each.columns(spec.result_names)[0] for each in (first, again))
    differs = _differ(spec, first, again)[0]
    if differs.any():
        column = int(differs.argmax())
        yield (
            f"design {first.ids[0]} gave {spec.result_names[column]} = "
            f"{before[column]} and then {after[column]}. Run with --noisy, so that repeated "
            "designs are evaluated again. The same seed will not give the same front."
        )


def _batch_effects(spec: Spec, dry_run: DryRun, together: Evaluations) -> Iterator[str]:
    alone = Evaluations.joined([dry_run.evaluate(design[None]) for design in together.X])
    if failures := together[together.failed & ~alone.failed].failures:
        raise RunError(
            f"The function works for one design, but not for {len(together)} at once. "
            f"Mend it, or declare it without vectorized=True.\n{failures[0].reason}"
        )
    if differing := int(_differ(spec, alone, together).any(axis=1).sum()):
        yield (
            f"{differing} of {len(together)} designs gave other values in a batch than alone, if "
            "only in the last bits, so fronts may not repeat byte for byte. Matrix products do "
            "this; so does mixing rows by mistake, as in a sum without axis=1."
        )
