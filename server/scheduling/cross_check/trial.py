"""One evaluation that is put to several PCs, and the groups into which their answers fall."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import Struct

from paretolab.common.util.arrays import Floats


class Evaluated(Struct, frozen=True, eq=False):
    """What one PC gave for one design, in one load case."""

    number: int  # of the evaluation, which also tells the case
    design: Floats
    pc: str
    values: Floats  # under `Tolerance.names`
    seconds: float = 0.0


@dataclass
class Group:
    """PCs whose answers agree."""

    pcs: list[str]
    values: list[Floats]  # the distinct ones
    has_record: bool = False  # whether the recorded result agrees with them too


class Trial(Struct, eq=False):
    """The answers to one evaluation. It becomes a *dispute* if they differ."""

    subject: Evaluated
    is_recorded: bool  # whether the subject's values are believed, and so take part
    answers: dict[str, list[Floats]] = {}  # by PC, with its repeats
    failures: dict[str, int] = {}
    confirms: bool = False  # whether the subject is among the run's results, or is about to be
    # Whether each PC that was asked gives other values than it used to, for a design of its own.
    has_changed: dict[str, bool] = {}
    is_decided: bool = False
    losers: list[str] = []

    def groups(
        self, agree: Callable[[Floats, Floats], bool], left_out: Container[str] = ()
    ) -> list[Group]:
        """Each PC joins the first group with a member that it agrees with."""
        groups = [Group([], [self.subject.values], has_record=True)] if self.is_recorded else []
        by_values = {group.values[0].tobytes(): group for group in groups}
        for pc, answers in self.answers.items():
            if pc in left_out:
                continue
            values = answers[-1]
            group = by_values.get(values.tobytes())
            if group is None:
                near = (each for each in groups if any(agree(values, one) for one in each.values))
                group = next(near, None)
                if group is None:
                    group = Group([], [])
                    groups.append(group)
                group.values.append(values)
                by_values[values.tobytes()] = group
            group.pcs.append(pc)
        return groups

    def count_of(self, pc: str) -> int:
        """How many answers this PC has given."""
        return len(self.answers.get(pc, ()))

    def forget(self, pc: str) -> None:
        """Drop what a PC has said, so that it is asked again."""
        self.answers.pop(pc, None)
        self.failures.pop(pc, None)
        self.has_changed.pop(pc, None)
        self.losers = [each for each in self.losers if each != pc]


class Question(NamedTuple):
    """An evaluation that a PC is to make for a trial."""

    trial: Trial
    first_result: Evaluated | None = None  # to repeat in the subject's place

    @property
    def subject(self) -> Evaluated:
        """What is to be evaluated."""
        return self.first_result or self.trial.subject
