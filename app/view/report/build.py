"""`report.html`: one file that shows a run, finished or not, without a network."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from paretolab.analysis import checked_pcs, trust
from paretolab.analysis.binding import constraint_uses, governing_cases, pressed_bounds
from paretolab.analysis.convergence import History, trend_of
from paretolab.analysis.failures import FailedDesigns, places_of, read_failed_designs
from paretolab.analysis.focus import describe_focus
from paretolab.analysis.knee import knee_of
from paretolab.analysis.no_effect import EXPRESSIONS, designs_to_look_at, find_no_effect
from paretolab.analysis.remeasured import Means, means_of
from paretolab.analysis.sensitivity import sensitivities
from paretolab.common.pareto.population import Population, join
from paretolab.common.record import Origin, Status
from paretolab.common.util.files import replacing
from paretolab.common.util.text import listed
from paretolab.server.search.checkpoint import FinalDesigns
from paretolab.server.search.termination import StopReason
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.studies.tolerance.findings import studies_in
from paretolab.view.data.figures import warnings_for_report
from paretolab.view.data.kept import files_by_design
from paretolab.view.data.page_data import Points, RunReading
from paretolab.view.pages import link_to_folder, plot_page
from paretolab.view.report import commands
from paretolab.view.report.contents import (
    ClientTotals,
    Contents,
    FailureGroup,
    FailurePlace,
    Remeasured,
)
from paretolab.view.report.curves import PageCurves, read_curves
from paretolab.view.report.pictures import read_pictures
from paretolab.view.report.sliders import sliders_of
from paretolab.view.report.table import MOST_COLUMNS, PageTable

# These help to keep the page under 10 MB.
MOST_OTHERS = 2_000
MOST_OTHER_VALUES = 60_000
OTHERS_DIGITS = 6
MOST_LINKS = 5_000
# The front leaves room for the curves of so many other designs, which a filter may choose.
OTHERS_WITH_CURVES = 30


@dataclass(frozen=True)
class Report:
    """A copy of what is needed, so that the store can be closed before the page is made."""

    folder: Path
    reading: RunReading
    found: FinalDesigns
    sample: Population
    looked_at: Population  # for what has no effect
    expressions: list[str]
    baseline: Population
    means: Means
    failed: list[FailedDesigns]
    files: dict[int, list[str]]
    curves: PageCurves
    work: dict[str, tuple[int, float]]
    origins: Counter[Origin]
    verdicts: list[trust.Verdict]
    on_trust: dict[int, str]
    pc_warnings: list[str]
    pc_checks: list[str]

    @classmethod
    def read(cls, store: Store, live: bool, found: FinalDesigns | None = None) -> "Report":
        """Read what the report needs from the store. `found` spares working out the front again."""
        assert store.folder
        reading = RunReading.of(store, live, History(), failures=0)
        spec = reading.header.spec
        found = found or reading.final_designs()
        first = store.records.find(0) if len(reading.header.data.initial) else None
        baseline = spec.population(first) if first else spec.empty_population()
        sample = store.sample(spec, MOST_OTHERS)
        front = _likeliest_first(spec.by_objectives(found.front))
        shown = front or found.least_violating.ids.tolist()
        wanted = [*dict.fromkeys([*shown[:1], *baseline.ids.tolist(), *shown])]
        others = np.setdiff1d(sample.ids[sample.feasible], wanted)[::-1].tolist()
        sharing = max(1, len(wanted) + len(others[:OTHERS_WITH_CURVES]))
        return cls(
            store.folder,
            reading,
            found,
            sample,
            designs_to_look_at(store, spec, found.front),
            store.get(EXPRESSIONS, list[str]) or [],
            baseline,
            means_of(store, spec, found.front),
            read_failed_designs(store),
            files_by_design(store, front),
            read_curves(store, spec, [*wanted, *others], sharing),
            store.records.work_by_client(),
            store.records.count_by_origin(),
            trust.verdicts_of(store),
            trust.on_trust_in(store),
            warnings_for_report(store),
            list(checked_pcs.describe_checks(store, found.front.ids.tolist())),
        )

    def write(self, path: Path) -> None:
        """Write the page, replacing any earlier one in one step."""
        page = self.page(path)
        with replacing(path) as file:
            file.write(page)

    def page(self, path: Path) -> str:
        """The page, with links that lead from this path to the run's files."""
        title = f"{self.reading.progress.problem} · paretolab report"
        return plot_page("report", title, self._contents(path))

    def _contents(self, path: Path) -> Contents:
        header = self.reading.header
        found = self.found
        sample = self.sample
        spec = header.spec
        folder = self.folder.resolve()
        scene = self.reading.page_data(found)
        front = spec.by_objectives(found.front)
        shown = front or found.least_violating
        table = PageTable(spec, len(shown) + 2 * len(self.means.designs))
        shown, remeasured = self._with_means(shown, table)
        is_shown = np.isin(sample.ids, shown.ids)
        others = sample[~is_shown & ~sample.failed & (sample.status != Status.WITHDRAWN)]
        others = others[:: len(others) * table.width // MOST_OTHER_VALUES + 1]
        on_page = [*shown.ids.tolist(), *others.ids.tolist()]
        work = [ClientTotals(name, *done) for name, done in self.work.items()]
        most_files = max(1, MOST_LINKS // max(1, len(self.files)))
        files = {id: paths[:most_files] for id, paths in self.files.items()}
        status = scene.status
        is_void = (sample.failed & (sample.ids < 0)) | (sample.status == Status.WITHDRAWN)
        left_out = status.failures + int(is_void.sum())  # as they have no results to show
        evaluated = status.evaluations + self.origins[Origin.REUSED]
        has_all_variables = table.variables == len(spec.variables)
        no_effect = find_no_effect(
            spec, self.looked_at, self.expressions, is_noisy=header.settings.noisy
        )
        # A variable that changes nothing lies on a bound by chance.
        bounds = [each for each in pressed_bounds(spec, front) if each.column not in no_effect.tied]
        return Contents(
            scene=replace(scene, front=Points([], []), population=Points([], [])),
            columns=table.columns(shown or sample),
            columns_left_out=len(spec.names) - len(table.kept),
            feasible=bool(front),
            designs=table.rows(shown),
            violations=[] if front else shown.violation.tolist(),
            remeasured=remeasured,
            folder_name=folder.name,
            folder_link=link_to_folder(folder, path),
            files=files,
            files_left_out={id: len(paths[most_files:]) for id, paths in self.files.items()},
            keeps_files=bool(spec.keep),
            pictures=read_pictures(folder, files),
            curves=self.curves,
            baseline=table.rows(self.baseline),
            baseline_feasible=bool(self.baseline.feasible.any()),
            others={
                "dominated": table.rows(others[others.feasible]),
                "infeasible": table.rows(others[~others.feasible], OTHERS_DIGITS),
            },
            is_sampled=len(others) + len(shown) + left_out < evaluated,
            bounds=[each for each in bounds if each.column < table.variables],
            constraints=constraint_uses(spec, front, sample)[:MOST_COLUMNS],
            cases=[case.name for case in spec.cases],
            governing=governing_cases(spec, join([shown, others[others.feasible]]))[:MOST_COLUMNS],
            constants={name: str(value) for name, value in spec.inputs.constants.items()},
            sensitivities=sensitivities(spec, sample),
            no_effect=no_effect.warnings(),
            discarded=[*trust.warnings_of(self.verdicts), *self.pc_warnings],
            checks=[*trust.describe_checks(self.verdicts), *self.pc_checks],
            trust=list(trust.describe_front(self.on_trust, front.ids.tolist())),
            on_trust={id: self.on_trust[id] for id in on_page if id in self.on_trust},
            trend=trend_of(
                scene.curve, front, status.evaluations, status.ending == StopReason.EXHAUSTED
            ),
            noisy=header.settings.noisy,
            failure_groups=[self._group(each, table) for each in self.failed],
            work=sorted(work, key=lambda each: -each.evaluations),
            remembered=self.origins[Origin.REMEMBERED],
            reused=self.origins[Origin.REUSED],
            settings=listed_settings(header),
            versions=header.versions,
            commands=commands.for_run(header, folder.name, status),
            caveats=list(commands.caveats(header)),
            focus=list(describe_focus(header, front)),
            studies=list(studies_in(self.folder, header.run)),
            units={name: unit for name in spec.result_names if (unit := spec.unit_of(name))},
            sliders=sliders_of(spec, join([front, sample])) if has_all_variables else None,
        )

    def _with_means(
        self, shown: Population, table: PageTable
    ) -> tuple[Population, dict[int, Remeasured]]:
        means = self.means
        row_of = {id: row for row, id in enumerate(shown.ids.tolist())}
        rows = np.array([row_of[id] for id in means.designs.ids.tolist()], dtype=int)
        errors = np.hstack([np.zeros(means.designs.X.shape), means.errors])[:, table.kept].tolist()
        facts = zip(
            means.repeats.tolist(),
            errors,
            table.rows(shown[rows]).rows,
            means.designs.feasible.tolist(),
            means.dominated.tolist(),
            strict=True,
        )
        remeasured = {
            row: Remeasured(*each) for row, each in zip(rows.tolist(), facts, strict=True)
        }
        return shown.replaced(rows, means.designs), remeasured

    def _group(self, failed: FailedDesigns, table: PageTable) -> FailureGroup:
        spec = table.spec
        cause = failed.cause
        places = []
        for place in places_of(spec, failed.designs, self.sample):
            variable = spec.variables[place.column]
            low, high = variable.to_numbers(np.array([place.low, place.high])).tolist()
            if place.column < table.variables:
                places.append(
                    FailurePlace(place.column, low, high, place.among, place.inside, place.others)
                )
        designs = failed.designs[: max(5, MOST_OTHER_VALUES // 10 // table.width)]
        rows = table.rows(designs, OTHERS_DIGITS)
        return FailureGroup(
            len(cause.ids), cause.latest.kind, cause.text, cause.latest.reason, rows, places
        )


def _likeliest_first(front: Population) -> list[int]:
    """The ids of the compromise, of the ends, and then of ever closer designs along the front."""
    if not (knee := knee_of(front.F)):
        return []
    rows = np.arange(len(front))
    ever_closer = np.argsort(-(rows & -rows), kind="stable")  # by the power of 2 that divides each
    ordered = [knee.row, *front.F.argmin(axis=0), *ever_closer]
    return list(dict.fromkeys(front.ids[ordered].tolist()))


def listed_settings(header: RunHeader) -> dict[str, str]:
    """The run's settings and load cases, as a page lists them."""
    settings = commands.settings_to_repeat(header.settings)
    if "focus" in settings:
        settings["focus"] = " and ".join(settings["focus"])
    settings |= {f"option {name}": value for name, value in settings.pop("options").items()}
    for case in header.spec.cases:
        settings[f"case {case.name}"] = listed(f"{name} = {x}" for name, x in case.constants)
    return {name: str(value) for name, value in settings.items()}
