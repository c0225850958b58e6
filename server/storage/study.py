"""What a run folder says of a study: a run whose designs are given, and not searched for."""

from typing import ClassVar, TypeAlias

from msgspec import Struct

from paretolab.common.util.arrays import Floats

STUDY = "study"  # what its settings and its status give as the algorithm
# A tolerance study tries the given design and then up to two others. Between two trials it probes
# the slopes at a few of the worst samples, and corrects its estimate by evaluating those again.
MOST_TRIALS, CORRECTIONS, MOST_CRITICAL = 3, 3, 3


class Subject(Struct, frozen=True):
    """What a study is about, in words. It has no bearing on which designs are evaluated."""

    designs: str  # such as "design 17 of results"; empty if they are from no run
    changes: tuple[str, ...]  # from that run, or from the problem as it is declared

    def sentences(self) -> list[str]:
        """One on the designs and one on the changes, if there are any."""
        said = {"Studied": self.designs, "Changed": "; ".join(self.changes)}
        return [f"{heading}: {text}." for heading, text in said.items() if text]


class Repeats(Struct, frozen=True, tag="repeats"):
    """A noisy front's designs, several times each."""

    has_front: ClassVar[bool] = True


class Sweep(Struct, frozen=True, tag="sweep"):
    """Designs on a grid, in a sample or from a table."""

    has_front: ClassVar[bool] = True
    on_grid: tuple[str, ...] = ()  # the variables that take each of some values
    # If they are an earlier run's: its name, each one's id there, and its results by name.
    earlier: str = ""
    earlier_ids: tuple[int, ...] = ()
    earlier_results: dict[str, list[float]] = {}


class Deviation(Struct, frozen=True):
    """How far one input may lie from its nominal value, either way."""

    name: str
    text: str  # of its size, as the user wrote it
    column: int
    size: float
    is_relative: bool = False  # whether the size is a share of the nominal value


class Movable(Struct, frozen=True):
    """A variable in which a proposed design may differ from the given one."""

    column: int
    lower: float
    upper: float
    step: float  # 0 if it takes any value
    scale: float  # in which a move is measured: its range, as it is near the given design


class ToleranceStudy(Struct, frozen=True, eq=False, tag="tolerance"):
    """A *trial* evaluates a nominal design, and then samples within the tolerances around it."""

    has_front: ClassVar[bool] = False
    design: Floats
    deviations: tuple[Deviation, ...]
    samples: int
    movable: tuple[Movable, ...]
    critical: int  # how many of a trial's worst samples are evaluated again
    why_not_movable: str = ""

    @property
    def trial_size(self) -> int:
        """The evaluations of a trial."""
        return 1 + self.samples

    @property
    def stride(self) -> int:
        """The ids from the start of one trial to that of the next."""
        return self.trial_size + self.critical * (2 * len(self.movable) + CORRECTIONS)

    @property
    def most_evaluations(self) -> int:
        """If it takes every trial."""
        further_trials = MOST_TRIALS - 1 if self.movable else 0
        return self.trial_size + further_trials * self.stride


StudyDefinition: TypeAlias = Repeats | Sweep | ToleranceStudy
