"""Makes the runs that a comparison's folder lacks, and writes its tables and its page."""

import contextlib
import importlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from paretolab.common import caps
from paretolab.common.errors import InputError, RunError
from paretolab.common.util.files import replacing
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.common.util.text import counted
from paretolab.experiments.comparison.findings import TABLES, ComparisonFindings, PairTest
from paretolab.experiments.comparison.page import comparison_page
from paretolab.experiments.comparison.request import ComparedProblem, ComparisonRequest
from paretolab.experiments.comparison.series import MOST_PROBED, ProblemProbe, evaluated
from paretolab.experiments.comparison.tables import as_latex
from paretolab.experiments.runs.folder import STUDIES, Execution, StoredRuns, open_runs
from paretolab.experiments.runs.problem import Outcome, RunsPlan
from paretolab.io.csv_writer import write_csv
from paretolab.rendering.extras import installed
from paretolab.server.scheduling.agreement import LAST_DIGIT

LATEX, PAGE = "tables.tex", "report.html"
FILES = (*(f"{name}.csv" for name in TABLES), LATEX, PAGE)


def run_comparison(
    request: ComparisonRequest, out: Path | None, execution: Execution
) -> ComparisonFindings:
    """Without `out`, nothing is kept. It raises if every run has failed."""
    wanted = [
        (series.key, seed)
        for problem in request.problems
        for series in problem.series.values()
        for seed in request.seeds
    ]
    with _folder(out) as folder, open_runs(folder, wanted, execution) as stored:
        if stored.others:
            others = counted(stored.others, "stored run")
            execution.say(f"Left out: {others} of other code, settings or seeds.")
        earlier = set(stored.study_of.values())
        _require_same_values(request, stored, earlier, execution)
        if plan := _plan_for(request, stored, execution):
            with _importing_the_tests(meanwhile=execution.backend.clients != 0):
                stored.make(plan)
            if earlier and execution.has_several_pcs:  # which may not be those of the earlier runs
                latest = set(stored.study_of.values()) - earlier
                _require_same_values(request, stored, latest, execution)
        findings = ComparisonFindings(request, stored.outcomes, stored.failures, stored.warnings)
        if out:
            _write(findings, out)
    if not stored.outcomes:
        reason = next(iter(stored.failures.values()))
        raise RunError(f"Every run has failed. Mend the cause, and compare again. {reason}")
    return findings


@contextlib.contextmanager
def _folder(out: Path | None) -> Iterator[Path]:
    if out is None:
        with TemporaryFolder() as folder:
            yield folder
        return
    foreign = ["run.db"] if (out / STUDIES).is_dir() else ["run.db", *FILES]
    if taken := [name for name in foreign if (out / name).exists()]:
        raise InputError(f"{out} holds a {taken[0]} that is no comparison's. Choose another --out.")
    yield out


@contextlib.contextmanager
def _importing_the_tests(meanwhile: bool) -> Iterator[None]:
    """That takes a second, which this process can spare while others make the runs."""
    with ThreadPoolExecutor(1) as background:
        if meanwhile:
            background.submit(importlib.import_module, "scipy.stats")
        yield


def _plan_for(
    request: ComparisonRequest, stored: StoredRuns, execution: Execution
) -> RunsPlan | None:
    # Seed by seed, so that an interrupted comparison holds a complete smaller one.
    missing = {
        (series.key, seed): (problem, series)
        for seed in request.seeds
        for problem in request.problems
        for series in problem.series.values()
        if (series.key, seed) not in stored.outcomes
    }
    if not missing:
        return None
    problems = list({problem.label: problem for problem, _ in missing.values()}.values())
    runs = [(series, seed) for (_, seed), (_, series) in missing.items()]
    probes = []
    if execution.has_several_pcs and execution.settings.checks_pcs:
        users = [each for each in problems if each.is_users]
        users = users[: caps.CONSTRAINTS // (MOST_PROBED + 1)]
        probes = [ProblemProbe.of(each.packed, each.label, n) for n, each in enumerate(users, 1)]
    requires = {series.baseline.requirement for series, _ in runs if series.baseline}
    for problem in problems:
        if not problem.is_users:
            requires.update(problem.packed.bundle.manifest.requires)
    cores = max(each.spec.cores for each in problems)
    seats = min((each.spec.seats for each in problems if each.spec.seats), default=None)
    return RunsPlan("compare", runs, probes, sorted(requires), cores, seats)


def _require_same_values(
    request: ComparisonRequest, stored: StoredRuns, studies: set[Path], execution: Execution
) -> None:
    """Evaluate a design from each of these studies again, since a function may read anything."""
    if not execution.settings.checks_pcs:
        return
    for problem in filter(lambda each: each.is_users, request.problems):
        keys = {series.key for series in problem.series.values()}
        outcomes = {
            study: stored.outcomes[key]
            for key, study in stored.study_of.items()
            if study in studies and key[0] in keys and len(stored.outcomes[key]["front"])
        }
        for outcome in outcomes.values():
            _require_same_front(problem, outcome, execution.settings.cross_check_share)


def _require_same_front(problem: ComparedProblem, outcome: Outcome, share: float) -> None:
    """Nothing can be told if this machine cannot evaluate the design, or its values are noisy."""
    front = outcome["front"]
    sizes = abs(front[0])
    ranges = np.ptp(front, axis=0) if len(front) > 1 else sizes
    allowed = np.maximum(share * ranges, LAST_DIGIT * sizes)
    try:
        with problem.packed.opened() as source:
            now = evaluated(source, outcome["design"][0]).F
            is_same = not len(now) or (abs(now[0] - front[0]) <= allowed).all()
            if is_same or not np.array_equal(now, evaluated(source, outcome["design"][0]).F):
                return
    except InputError:
        return
    column = int((abs(now[0] - front[0]) - allowed).argmax())
    sign = problem.spec.signs[column]
    raise InputError(
        f"{problem.label} gives {problem.spec.objectives[column].name} = "
        f"{sign * now[0, column]:.6g} here, for a design that has {sign * front[0, column]:.6g} in "
        "a stored run. Something that it reads has changed, or differs between the PCs. Restore "
        "that, or choose another --out. If the difference is meant, add --cross-check off."
    )


def _write(findings: ComparisonFindings, out: Path) -> None:
    for name in TABLES:
        rows = findings.table(name)
        headings = list(rows[0]) if rows else ["indicator", "problem", *PairTest._fields]
        with replacing(out / f"{name}.csv") as file:
            write_csv(file, headings, [list(row.values()) for row in rows])
    with replacing(out / LATEX) as file:
        file.write(as_latex(findings))
    (out / PAGE).unlink(missing_ok=True)
    if installed("plotly"):
        with replacing(out / PAGE) as file:
            file.write(comparison_page(findings))
