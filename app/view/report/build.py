"""`report.html`: one file that shows a run, finished or not, without a network."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.util.files import replacing
from paretolab.server.scheduling.evaluation_cache import REMEMBERED
from paretolab.server.search.checkpoint import FinalDesigns
from paretolab.server.storage.store import Store
from paretolab.view.data.convergence import History
from paretolab.view.data.page_data import PageData, RunData
from paretolab.view.pages import report_page
from paretolab.view.report import rerun_command

MOST_FAILURES = 50
# Beyond this many values the later variables and constraints are left to front.csv.
MOST_VALUES = 500_000


class DesignTable(Struct, frozen=True):
    """The front in the scene's order or, if that is empty, the least violating designs."""

    ids: list[int]
    variables: list[str]
    constraints: list[str]
    rows: list[list[Any]]  # variables, objectives, constraints
    violations: list[float]
    columns_left_out: int


class ClientTotals(Struct, frozen=True):
    name: str
    evaluations: int
    seconds: float


class Contents(Struct, frozen=True):
    scene: PageData
    designs: DesignTable
    work: list[ClientTotals]
    remembered: int
    failures_by_kind: dict[str, int]
    settings: dict[str, str]
    versions: dict[str, str]
    command: str
    caveats: list[str]


@dataclass(frozen=True)
class Report:
    run_data: RunData
    work: dict[str, tuple[int, float]]
    failures_by_kind: dict[str, int]

    @classmethod
    def read(cls, store: Store, live: bool) -> "Report":
        run_data = RunData.of(store, live, History(), MOST_FAILURES)
        return cls(run_data, store.work_by_client(), store.failures_by_kind())

    def write(self, path: Path, found: FinalDesigns) -> None:
        header = self.run_data.header
        spec = header.spec
        shown = spec.by_objectives(found.front) if len(found.front) else found.least_violating
        work = [ClientTotals(name, *done) for name, done in self.work.items() if name != REMEMBERED]
        settings = rerun_command.given_settings(header.settings)
        settings |= {f"option {name}": value for name, value in settings.pop("options").items()}
        contents = Contents(
            scene=self.run_data.page_data(found),
            designs=_designs(spec, shown),
            work=sorted(work, key=lambda each: -each.evaluations),
            remembered=self.work.get(REMEMBERED, (0, 0.0))[0],
            failures_by_kind=self.failures_by_kind,
            settings={name: str(value) for name, value in settings.items()},
            versions=header.versions,
            command=rerun_command.command(header),
            caveats=list(rerun_command.caveats(header)),
        )
        page = report_page(f"{spec.name} · paretolab report", contents)
        with replacing(path) as file:
            file.write(page)


def _designs(spec: Spec, designs: Population) -> DesignTable:
    most = MOST_VALUES // max(1, len(designs))
    narrow = replace(spec, variables=spec.variables[:most], constraints=spec.constraints[:most])
    return DesignTable(
        ids=designs.ids.tolist(),
        variables=[variable.name for variable in narrow.variables],
        constraints=[constraint.name for constraint in narrow.constraints],
        rows=narrow.to_external(replace(designs, X=designs.X[:, :most], G=designs.G[:, :most])),
        violations=designs.violation.tolist(),
        columns_left_out=len(spec.names) - len(narrow.names),
    )
