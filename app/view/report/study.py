"""`report.html` of a study. It shows designs in their order, and says nothing of a search."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.analysis import checked_pcs
from paretolab.analysis.broken_limits import broken_first, broken_limits, limits_by_name
from paretolab.analysis.convergence import History
from paretolab.analysis.failures import causes_of
from paretolab.analysis.trials import ToleranceTrials
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.study_variables import constants_by_name
from paretolab.common.util.arrays import Indices
from paretolab.common.util.files import replacing
from paretolab.rendering.columns import Column, columns_of
from paretolab.rendering.tables import evaluated_designs
from paretolab.server.search.termination import StopReason
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import Repeats, Sweep, ToleranceStudy
from paretolab.studies.tolerance.findings import ToleranceFindings, findings_of
from paretolab.view.data.figures import warnings_for_report
from paretolab.view.data.kept import files_by_design
from paretolab.view.data.page_data import RunReading
from paretolab.view.data.status import RunStatus
from paretolab.view.pages import link_to_folder, study_page

MOST_ROWS = 3_000
MOST_VALUES = 200_000
LEAST_UNSOUND = 100  # of the designs that fail or break a limit, however few others fit
MOST_CAUSES = 20
MOST_IDS = 12
KINDS = {Repeats: "repeats", Sweep: "sweep", ToleranceStudy: "tolerance study"}


class EarlierValues(Struct, frozen=True):
    """For each row of the page, what its design was in an earlier run."""

    name: str
    ids: list[int]
    results: dict[str, list[float]]


class FailedRows(Struct, frozen=True):
    """The failed designs that have one cause."""

    count: int
    cause: str
    ids: list[int]


class RowsOfRole(Struct, frozen=True):
    """All the rows of a tolerance study that have one role."""

    role: str
    count: int
    passing: int
    spans: list[tuple[int, int]]  # of their ids, each from the first to the last


class StudyContents(Struct, frozen=True):
    """What the page's script is given."""

    kind: str
    subject: list[str]  # in sentences
    status: RunStatus
    is_complete: bool
    columns: list[Column]
    result_order: list[str]  # their names, with those of broken limits first
    inputs: list[int]  # the columns of the variables that vary
    on_grid: tuple[str, ...]
    ids: list[int]
    rows: list[list[float]]
    states: list[str]
    breaks: list[list[str]]  # the constraints that each row breaks
    roles: list[str]  # of each row of a tolerance study
    repeats: dict[int, int]  # by a sweep's id, the earlier one that is the same design
    counts: dict[str, int]  # of all designs, by their states
    rows_by_role: list[RowsOfRole]
    plotted_ids: int  # those below this are plotted
    broken: dict[str, int]  # how many of those break each constraint
    breaking: list[str]  # the values that those constraints name
    inputs_by_case: list[str]  # the constants and derived values that differ between the cases
    constants: dict[str, str]
    units: dict[str, str]
    earlier: EarlierValues | None
    tolerance: ToleranceFindings | None
    keeps_files: bool
    files: dict[int, list[tuple[str, str]]]  # by id: names, and links from the folder
    failures: list[FailedRows]
    causes_left_out: int
    warnings: list[str]  # of PCs that gave other values
    checks: list[str]  # how the PCs were checked
    folder: str = ""  # the link to it from the page


@dataclass(frozen=True)
class StudyReport:
    """A copy of what is needed, so that the store can be closed before the page is made."""

    folder: Path
    contents: StudyContents

    @classmethod
    def read(cls, store: Store, live: bool) -> "StudyReport":
        """The report of the study in this store, finished or not."""
        assert store.folder
        return cls(store.folder, _contents(store, live))

    def write(self, path: Path) -> None:
        """Write the page."""
        with replacing(path) as file:
            file.write(self.page(path))

    def page(self, path: Path) -> str:
        """The page, as it would lie at this path."""
        contents = replace(self.contents, folder=link_to_folder(self.folder, path))
        title = f"{contents.status.problem} · paretolab {contents.kind}"
        return study_page(title, contents)


def _contents(store: Store, live: bool) -> StudyContents:
    reading = RunReading.of(store, live, History(), failures=0)
    spec = reading.header.spec
    study = reading.header.study
    subject = reading.header.data.subject
    assert study
    designs = join([spec.empty_population(), *evaluated_designs(store, spec)])
    trials = ToleranceTrials(spec, study, [designs]) if isinstance(study, ToleranceStudy) else None
    named = [*trials.named().values()] if trials else []
    plotted_ids = trials.study.trial_size if trials else store.end_of_ids
    plotted = designs[designs.ids < plotted_ids]
    states = np.select([designs.failed, designs.feasible], ["failed", "ok"], "infeasible")
    rows = _rows_that_fit(spec, designs, named)
    shown = designs[rows]
    limits = np.array([each.name for each in spec.constraints], dtype=object)
    broken = broken_limits(spec, plotted)
    causes = causes_of(store)
    return StudyContents(
        kind=KINDS[type(study)],
        subject=subject.sentences() if subject else [],
        status=reading.page_data(reading.final_designs(quick=True)).status,
        is_complete=store.counters.ending == StopReason.STUDIED,
        columns=columns_of(spec, shown),
        result_order=broken_first(spec, plotted),
        inputs=np.flatnonzero((designs.X[:1] != designs.X).any(axis=0)).tolist(),
        on_grid=study.on_grid if isinstance(study, Sweep) else (),
        ids=shown.ids.tolist(),
        rows=spec.to_numbers(shown).tolist(),
        states=states[rows].tolist(),
        breaks=[limits[excess > 0].tolist() for excess in spec.excess(shown.G)],
        roles=[trials.role_of(id) for id in shown.ids.tolist()] if trials else [],
        repeats=_repeats(designs, rows) if isinstance(study, Sweep) else {},
        counts=dict(Counter(states.tolist())),
        rows_by_role=_rows_by_role(trials, designs) if trials else [],
        plotted_ids=plotted_ids,
        broken=broken,
        breaking=[*limits_by_name(spec, broken)],
        inputs_by_case=sorted(spec.inputs.by_case),
        constants={name: str(value) for name, value in constants_by_name(spec).items()},
        units={name: spec.unit_of(name) for name in spec.result_names},
        earlier=_earlier_values(study, shown) if isinstance(study, Sweep) else None,
        tolerance=findings_of(trials, bool(store.counters.ending)) if trials else None,
        keeps_files=bool(spec.keep),
        files={
            id: [(path.split("/", 2)[2], quote(path)) for path in paths]
            for id, paths in files_by_design(store, named).items()
        },
        failures=[
            FailedRows(len(each.ids), each.text, sorted(each.ids)[:MOST_IDS])
            for each in causes[:MOST_CAUSES]
        ],
        causes_left_out=len(causes[MOST_CAUSES:]),
        warnings=warnings_for_report(store),
        checks=list(checked_pcs.describe_checks(store, front=[])),
    )


def _rows_that_fit(spec: Spec, designs: Population, named: list[int]) -> Indices:
    """The named designs, some that fail or break a limit, and others at random."""
    most = max(2, min(MOST_ROWS, MOST_VALUES // len(spec.names)))
    # Every so-manyth row would fall on a few values of a grid's fastest variable.
    shuffled = np.random.default_rng(0).permutation(len(designs))
    unsound = shuffled[~designs.feasible[shuffled]][: min(most, LEAST_UNSOUND)]
    of_named = np.flatnonzero(np.isin(designs.ids, named))
    return np.unique(np.concatenate([of_named, unsound, shuffled[:most]]))


def _repeats(designs: Population, rows: Indices) -> dict[int, int]:
    _, first_rows, which = np.unique(designs.X, axis=0, return_index=True, return_inverse=True)
    firsts = designs.ids[first_rows[which.ravel()[rows]]].tolist()
    pairs = zip(designs.ids[rows].tolist(), firsts, strict=True)
    return {id: first for id, first in pairs if id != first}


def _rows_by_role(trials: ToleranceTrials, designs: Population) -> list[RowsOfRole]:
    rows = defaultdict(list)
    for row, id in enumerate(designs.ids.tolist()):
        rows[trials.role_of(id)].append(row)
    found = []
    for role, own in rows.items():
        ids = designs.ids[own]
        stretches = np.split(ids, np.flatnonzero(np.diff(ids) > 1) + 1)
        spans = [(int(each[0]), int(each[-1])) for each in stretches]
        found.append(RowsOfRole(role, len(own), int(designs.feasible[own].sum()), spans))
    return found


def _earlier_values(study: Sweep, shown: Population) -> EarlierValues | None:
    if not study.earlier_ids:
        return None
    results = {name: np.take(x, shown.ids).tolist() for name, x in study.earlier_results.items()}
    return EarlierValues(study.earlier, np.take(study.earlier_ids, shown.ids).tolist(), results)
