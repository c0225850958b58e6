"""What the first timed evaluations show that the user could do better, while it is still early."""

from paretolab.common.algorithms.suggested import STUDY
from paretolab.common.algorithms.surrogate.defaults import Pace
from paretolab.server.search.search import Search

SLOW_SECONDS = 0.1


class Adviser:
    """Points out a missing surrogate, or a batch that leaves slots idle."""

    def __init__(self, search: Search) -> None:
        self._search, self._slots_told = search, 0

    def advice(self, pace: Pace) -> str | None:
        """Once, and for a small batch again whenever the lab has doubled."""
        search, settings, slots = self._search, self._search.settings, pace.slots
        if (
            not self._searches()
            or pace.seconds < SLOW_SECONDS
            or search.evolution.pilot.is_running
            or slots < 2 * self._slots_told
        ):
            return None
        is_guided = settings.surrogate or search.evolution.inputs.suggester
        if not is_guided and not self._slots_told:
            self._slots_told = slots
            option = "--surrogate" if settings.algorithm == "auto" else "auto with --surrogate"
            return (
                f"An evaluation takes {pace.seconds:.2g} s, and no surrogate guides this run. "
                f"A new run with {option} often needs a fifth as many for the same front."
            )
        useful = min(slots, search.stopping.left)
        if is_guided and search.has_rounds and settings.batch < useful:
            self._slots_told = slots
            room = f"a lab that can take {slots}" if search.spec.cases else f"{slots} slots"
            return (
                f"A round has {settings.batch} designs, for {room}. A new run with --batch "
                f"{useful} would be up to {useful / settings.batch:.2g} times as fast, but learn "
                "less from each evaluation. With --until or --max-time in place of a count, it "
                "would keep every slot busy."
            )
        return None

    def _searches(self) -> bool:
        """Whether the run chooses any design itself."""
        budget, inputs = self._search.stopping.budget, self._search.evolution.inputs
        return inputs.settings.algorithm != STUDY and (not budget or budget > len(inputs.initial))
