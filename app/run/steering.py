"""Changes the course of a run that has begun: its focus, and designs that the user adds."""

from dataclasses import dataclass
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.errors import InputError
from paretolab.common.problem.definition import Problem
from paretolab.common.settings import Termination
from paretolab.common.util.arrays import Floats
from paretolab.io.initial_designs import read_initial
from paretolab.request import admissible, require_focusable
from paretolab.server.search.inputs import Addition
from paretolab.server.search.termination import StopReason
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store


@dataclass(frozen=True)
class Steering:
    """What a command that continues a run asks for, beyond its stopping rules."""

    focus: tuple[str, ...] = ()  # in the place of the run's. One blank text ends that
    added: Any = None  # designs, in any form that initial ones have
    sets_budget: bool = False  # if not, the budget grows by the added designs
    cross_check: str | None = None  # in the place of the run's

    @property
    def filters(self) -> tuple[str, ...]:
        """The focus without its blank texts."""
        return tuple(text for text in self.focus if text.strip())


class Continuation(Struct, frozen=True):
    """What a user asks of a run in a standing lab. It waits in the queue until the run has it."""

    stop: Termination = Termination()
    focus: tuple[str, ...] = ()
    added: list[dict[str, Any]] | None = None  # designs by their variables' names
    cross_check: str | None = None
    clock_ahead: float = 0.0  # the seconds by which the user's clock is ahead of the lab's

    @property
    def steering(self) -> Steering:
        """All but the stopping rules."""
        return Steering(self.focus, self.added, self.stop.has_count, self.cross_check)


def require_continuable(header: RunHeader, given: Termination, steering: Steering) -> None:
    """Refuse for a study what only a search can do."""
    limits_of_time = Termination(max_time=given.max_time, until=given.until)
    if header.study and (given != limits_of_time or steering.focus or steering.added):
        raise InputError(
            "This is a study, whose designs are given. It takes no budget, rule, focus or further "
            "design: only --max-time or --until. For other designs, start another."
        )


def steered(
    store: Store, header: RunHeader, steering: Steering, problem: Problem
) -> tuple[RunHeader, list[str]]:
    """The header as the run is to go on, and any warnings. `header` has the new stopping rules."""
    if steering.cross_check:
        header = replace(
            header, settings=replace(header.settings, cross_check=steering.cross_check)
        )
    focus = steering.filters
    if steering.focus and focus != header.settings.focus:
        header = replace(header, settings=replace(header.settings, focus=focus), is_refocused=True)
        require_focusable(header.spec, header.settings)
    if steering.added is None:
        return header, []
    if (
        store.counters.ending == StopReason.TIME
        and header.settings.stop == store.header().settings.stop
    ):
        raise InputError(
            "The run's time is up. To add designs, give it more with --max-time or --until."
        )
    designs, warnings = admissible(read_initial(steering.added, problem), problem)
    designs = problem.as_evaluated(designs)
    waiting = {each.tobytes() for addition in header.data.additions for each in addition.X}
    is_new = [
        header.settings.noisy
        or not (each.tobytes() in waiting or store.records.recall(each) is not None)
        for each in designs
    ]
    if not all(is_new):
        warnings.append(f"The run has {is_new.count(False):,} of the added designs already.")
    if not any(is_new):
        return header, warnings
    return _with_addition(store, header, designs[is_new], steering), warnings


def _with_addition(
    store: Store, header: RunHeader, designs: Floats, steering: Steering
) -> RunHeader:
    """The designs get ids beyond any that a PC may still be working on."""
    saved = store.checkpoint()
    earlier_budget = store.header().budget
    settings = saved.paced or header.settings
    first_id = max([saved.issued, store.end_of_ids, *(each.end for each in header.data.additions)])
    if store.counters.ending in (None, StopReason.TIME):
        round_size = settings.batch or settings.population * settings.epoch
        first_population = max(settings.population, len(header.data.given_designs))
        if not settings.asynchronous:
            first_id += round_size
        first_id = max(first_id, first_population)
    addition = Addition(min(first_id, earlier_budget or first_id), designs)
    stop = header.settings.stop
    budget = header.budget
    if budget and not steering.sets_budget:
        stop = replace(stop, evaluations=budget + len(designs), generations=None)
    elif budget and budget < addition.end:
        raise InputError(
            f"The added designs need a budget of {addition.end:,}, not {budget:,}. Give that, or "
            "leave the budget out to have it grow by them."
        )
    return header.with_stop(stop).with_data(additions=(*header.data.additions, addition))
