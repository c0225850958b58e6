"""Reads everything that is shown of a run: quickly from the store, then at leisure from memory."""

from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct

from paretolab.analysis.convergence import History, ProgressCurve
from paretolab.analysis.knee import Knee, knee_of
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.population import Population, join
from paretolab.common.pareto.subset_selection import thin
from paretolab.rendering.columns import Column, objective_columns
from paretolab.server.search.checkpoint import Checkpoint, FinalDesigns, final_designs
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.view.data.lab_status import RunInLab, find_in_lab
from paretolab.view.data.liveness import is_live
from paretolab.view.data.status import Progress, RunStatus, read_progress, status_of

RECENT_FAILURES = 10
MOST_POPULATION_DRAWN = 1_000


class Points(Struct, frozen=True):
    """Designs to plot, by their ids and objectives."""

    ids: list[int]
    F: list[list[float]]  # in the user's signs


class PageData(Struct, frozen=True):
    """What both pages draw."""

    run: str
    status: RunStatus
    objectives: list[Column]
    front: Points
    knee: Knee | None
    population: Points  # only with one objective, where the front is a single design
    least_violation: float | None  # only while nothing is feasible
    curve: ProgressCurve


@dataclass(frozen=True)
class RunReading:
    """A copy of what is needed, so that the store can be closed before the slow part."""

    header: RunHeader
    progress: Progress
    checkpoint: Checkpoint
    unmerged: Population
    history: History

    @classmethod
    def of(
        cls,
        store: Store,
        live: bool,
        history: History,
        failures: int = RECENT_FAILURES,
        shown_as: Path | None = None,
        in_lab: RunInLab | None = None,
    ) -> "RunReading":
        """Read what is needed from the store, so that it can be closed. See `read_progress`."""
        header = store.header()
        checkpoint = store.checkpoint()
        history.catch_up(store, header.spec, min(checkpoint.open_ids, default=checkpoint.issued))
        unmerged = store.unmerged(header.spec, checkpoint)
        archive = Archive(header.settings.archive, checkpoint.reserve, checkpoint.waiting)
        front = archive.front_size(unmerged)
        progress = read_progress(store, live, front, failures, shown_as, in_lab)
        return cls(header, progress, checkpoint, unmerged, history)

    def non_dominated(self) -> Population:
        """The designs from which the front is chosen."""
        waiting = join([self.checkpoint.waiting, self.unmerged])
        return Archive(self.header.settings.archive, self.checkpoint.reserve, waiting).peek()

    def final_designs(self, quick: bool = False) -> FinalDesigns:
        """The run's front. With `quick` it has the same size, but is spread with less care."""
        size = self.header.settings.archive
        if quick and len(best := self.non_dominated()):
            return FinalDesigns(
                best[thin(best.F, size)], self.checkpoint.state.population, best[:0]
            )
        return final_designs(self.checkpoint, self.unmerged, size)

    def page_data(self, found: FinalDesigns) -> PageData:
        """What the dashboard and the report show of the run with this front."""
        spec = self.header.spec
        front = spec.by_objectives(found.front)
        curve = self.history.curve(spec, front.F, self.non_dominated(), self.progress.evaluations)
        single = len(spec.objectives) == 1
        hypervolume = curve.values[-1] if curve.values and not single else None
        most_drawn = MOST_POPULATION_DRAWN if single else 0
        others = found.population[found.population.feasible][:most_drawn]
        violations = found.least_violating.violation
        return PageData(
            run=self.header.run,
            status=status_of(self.progress, spec, front, hypervolume),
            objectives=objective_columns(spec, (front or found.least_violating).F),
            front=Points(front.ids.tolist(), (front.F * spec.signs).tolist()),
            knee=knee_of(front.F),
            population=Points(others.ids.tolist(), (others.F * spec.signs).tolist()),
            least_violation=float(violations.min()) if len(violations) else None,
            curve=curve,
        )


def read_status(folder: Path) -> RunStatus:
    """How the run in this folder stands."""
    live = is_live(folder)
    in_lab = find_in_lab(folder.resolve().parent, folder.resolve().name)
    with Store.for_reading(folder, quick=True) as store:
        reading = RunReading.of(store, live, History(), shown_as=folder, in_lab=in_lab)
    return reading.page_data(reading.final_designs()).status
