"""`report.html` of a study. It shows designs in their order, and says nothing of a search."""

from collections import Counter
from pathlib import Path

import numpy as np
from msgspec import Struct

from paretolab.analysis import checked_pcs
from paretolab.analysis.convergence import History
from paretolab.analysis.failures import causes_of
from paretolab.common.pareto.population import join
from paretolab.common.util.files import replacing
from paretolab.rendering.columns import Column, columns_of
from paretolab.rendering.tables import evaluated_designs
from paretolab.server.search.termination import StopReason
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import Repeats, Sweep, ToleranceStudy
from paretolab.studies.tolerance.findings import ToleranceFindings, findings_in
from paretolab.view.data.page_data import RunReading
from paretolab.view.data.status import RunStatus
from paretolab.view.pages import study_page

MOST_ROWS = 3_000
MOST_VALUES = 200_000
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


class StudyReport(Struct, frozen=True):
    """What the page's script is given."""

    kind: str
    status: RunStatus
    is_complete: bool
    columns: list[Column]
    inputs: list[int]  # the columns of the variables that vary
    on_grid: tuple[str, ...]
    ids: list[int]
    rows: list[list[float]]
    states: list[str]
    counts: dict[str, int]  # of all designs, by their states
    plotted_ids: int  # those below this are plotted
    constants: dict[str, str]
    units: dict[str, str]
    earlier: EarlierValues | None
    tolerance: ToleranceFindings | None
    failures: list[FailedRows]
    warnings: list[str]  # of PCs that gave other values
    checks: list[str]  # how the PCs were checked

    @classmethod
    def read(cls, store: Store, live: bool) -> "StudyReport":
        """The report of the study in this store, finished or not."""
        reading = RunReading.of(store, live, History(), failures=0)
        spec = reading.header.spec
        study = reading.header.study
        assert study
        designs = join([spec.empty_population(), *evaluated_designs(store, spec)])
        states = np.select([designs.failed, designs.feasible], ["failed", "ok"], "infeasible")
        most = max(2, min(MOST_ROWS, MOST_VALUES // len(spec.names)))
        # Every so-manyth row would fall on a few values of a grid's fastest variable.
        rows = np.sort(np.random.default_rng(0).permutation(len(designs))[:most])
        shown = designs[rows]
        earlier = None
        plotted_ids = study.trial_size if isinstance(study, ToleranceStudy) else store.end_of_ids
        if isinstance(study, Sweep) and study.earlier_ids:
            results = {n: np.take(x, shown.ids).tolist() for n, x in study.earlier_results.items()}
            earlier = EarlierValues(
                study.earlier, np.take(study.earlier_ids, shown.ids).tolist(), results
            )
        varies = (designs.X[:1] != designs.X).any(axis=0)
        return cls(
            kind=KINDS[type(study)],
            status=reading.page_data(reading.final_designs(quick=True)).status,
            is_complete=store.counters.ending == StopReason.STUDIED,
            columns=columns_of(spec, shown),
            inputs=np.flatnonzero(varies).tolist(),
            on_grid=study.on_grid if isinstance(study, Sweep) else (),
            ids=shown.ids.tolist(),
            rows=spec.to_numbers(shown).tolist(),
            states=states[rows].tolist(),
            counts=dict(Counter(states.tolist())),
            plotted_ids=plotted_ids,
            constants={name: str(value) for name, value in spec.inputs.constants.items()},
            units={name: spec.unit_of(name) for name in spec.result_names},
            earlier=earlier,
            tolerance=findings_in(store),
            failures=[
                FailedRows(len(each.ids), each.text, sorted(each.ids)[:MOST_IDS])
                for each in causes_of(store)[:MOST_CAUSES]
            ],
            warnings=checked_pcs.warnings_in(store),
            checks=list(checked_pcs.describe_checks(store, front=[])),
        )

    def write(self, path: Path) -> None:
        """Write the page."""
        with replacing(path) as file:
            file.write(self.page(path))

    def page(self, path: Path) -> str:
        """The page, as it would lie at this path."""
        return study_page(f"{self.status.problem} · paretolab {self.kind}", self)
