"""What the report's script is given. A column is a place in `columns`, and a row one in `rows`."""

from msgspec import Struct

from paretolab.analysis.binding import ConstraintUse, Governing, PressedBound
from paretolab.analysis.convergence import Trend
from paretolab.analysis.sensitivity import Sensitivity
from paretolab.rendering.columns import Column
from paretolab.studies.tolerance.findings import DesignStudy
from paretolab.view.data.page_data import PageData
from paretolab.view.report.curves import PageCurves
from paretolab.view.report.pictures import Picture
from paretolab.view.report.sliders import Sliders


class Rows(Struct, frozen=True):
    """Designs by their ids, each with a value for every column."""

    ids: list[int]
    rows: list[list[float]]  # NaN becomes null


class Remeasured(Struct, frozen=True):
    """What the repeats have shown of a design, whose row then holds their means."""

    repeats: int
    errors: list[float]  # by column
    draw: list[float]  # what the run saw
    feasible: bool
    dominated: bool  # by the means of another


class FailurePlace(Struct, frozen=True):
    """The values of one variable in which a group of failures gathers."""

    column: int
    low: float
    high: float
    among: list[float]
    inside: float
    others: float


class FailureGroup(Struct, frozen=True):
    """Failures that have the same cause."""

    count: int
    kind: str
    cause: str
    reason: str  # in full, of the latest
    designs: Rows
    places: list[FailurePlace]


class ClientTotals(Struct, frozen=True):
    """The work that one client has done."""

    name: str
    evaluations: int
    seconds: float


class FolderCommand(Struct, frozen=True):
    """A command that names the run's folder. Only the page knows where its reader has that."""

    parts: list[str]  # between which the folder stands
    is_python: bool = False


class NextCommands(Struct, frozen=True):
    """The commands that the page offers."""

    repeat: str
    extend: FolderCommand
    widen: FolderCommand
    export: FolderCommand
    evaluate: FolderCommand  # without its id
    remeasure: FolderCommand
    retry: FolderCommand
    tolerance: FolderCommand  # without its id and its spreads
    focus: FolderCommand | None  # without its filters; None if the run cannot take any


class Contents(Struct, frozen=True):
    """Everything that one report shows."""

    scene: PageData  # without the front's points, which `designs` has
    columns: list[Column]
    columns_left_out: int
    feasible: bool  # if not, `designs` are the least violating ones
    designs: Rows
    violations: list[float]
    remeasured: dict[int, Remeasured]  # by row
    folder_name: str
    folder_link: str  # from the page
    files: dict[int, list[str]]  # by id: their paths from the run's folder
    files_left_out: dict[int, int]
    keeps_files: bool
    pictures: dict[int, list[Picture]]  # by id
    curves: PageCurves
    baseline: Rows
    baseline_feasible: bool
    others: dict[str, Rows]  # a sample: "dominated", which a filter may choose, and "infeasible"
    is_sampled: bool
    bounds: list[PressedBound]
    constraints: list[ConstraintUse]
    cases: list[str]
    governing: list[Governing]  # for the rows of `designs`, and then for the dominated ones
    constants: dict[str, str]
    sensitivities: list[Sensitivity]
    no_effect: list[str]  # warnings of constant objectives, and of variables that change nothing
    discarded: list[str]  # warnings of reused results that no longer held, and of odd PCs
    checks: list[str]  # what else was evaluated again, and what that took
    trust: list[str]  # a sentence on the front's designs that are taken on trust, if any are
    on_trust: dict[int, str]  # by id: where each such design on the page is from
    trend: Trend
    noisy: bool
    failure_groups: list[FailureGroup]
    work: list[ClientTotals]
    remembered: int
    reused: int
    settings: dict[str, str]
    versions: dict[str, str]
    commands: NextCommands
    focus: list[str]  # a sentence on it, if the run has one
    studies: list[DesignStudy]
    units: dict[str, str]  # of the results, as they are declared
    sliders: Sliders | None
    caveats: list[str]
