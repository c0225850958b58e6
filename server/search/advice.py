"""What the first timed evaluations show that the user could do better, while it is still early."""

from paretolab.common.algorithms.surrogate.defaults import Pace
from paretolab.server.search.evolution import Evolution
from paretolab.server.search.search_stopping import SearchStopping

SLOW_SECONDS = 0.1


class Adviser:
    """Points out a missing surrogate, or a batch that leaves slots idle."""

    def __init__(self, evolution: Evolution, stopping: SearchStopping) -> None:
        self._evolution = evolution
        self._stopping = stopping
        self._slots_told = 0

    def advice(self, pace: Pace, has_rounds: bool) -> str | None:
        """Once, and for a small batch again whenever the lab has doubled."""
        inputs = self._evolution.inputs
        settings = self._evolution.plan.settings
        slots = pace.slots
        if (
            not self._chooses_designs()
            or pace.seconds < SLOW_SECONDS
            or self._evolution.pilot.is_running
            or slots < 2 * self._slots_told
        ):
            return None
        is_guided = settings.surrogate or inputs.suggester
        if not is_guided and not self._slots_told:
            self._slots_told = slots
            option = "--surrogate" if settings.algorithm == "auto" else "auto with --surrogate"
            return (
                f"An evaluation takes {pace.seconds:.2g} s, and no surrogate guides this run. "
                f"A new run with {option} often needs a fifth as many for the same front."
            )
        useful = min(slots, self._stopping.left)
        if is_guided and has_rounds and settings.batch < useful:
            self._slots_told = slots
            room = f"a lab that can take {slots}" if inputs.spec.cases else f"{slots} slots"
            return (
                f"A round has {settings.batch} designs, for {room}. A new run with --batch "
                f"{useful} would be up to {useful / settings.batch:.2g} times as fast, but learn "
                "less from each evaluation. With --until or --max-time in place of a count, it "
                "would keep every slot busy."
            )
        return None

    def _chooses_designs(self) -> bool:
        """Whether the budget goes beyond the initial designs."""
        budget = self._stopping.budget
        return not budget or budget > len(self._evolution.inputs.initial)
