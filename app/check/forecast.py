"""How long a count would take, and how far a limit of time would get, on a number of slots."""

import math
import time
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.algorithms.surrogate.defaults import QUICK_SECONDS, SLOW_SECONDS
from paretolab.common.settings import Settings, Termination
from paretolab.common.util import platform
from paretolab.common.util.text import counted
from paretolab.formatting import short_time
from paretolab.request import RunRequest, complete_settings
from paretolab.server.scheduling.chunking import FAST_SECONDS

LAB_SLOTS = 40
# A count repeats exactly, so it is recommended while its rounds can keep this share busy.
BUSY_ENOUGH = 0.75


@dataclass(frozen=True)
class Forecast:
    """Takes every evaluation to last the measured `seconds`, so its times are the least."""

    request: RunRequest
    seconds: float
    slots: int | None  # as the user gave them

    def lines(self) -> Iterator[str]:
        """Both forecasts, and which kind of run to choose."""
        slots = self.slots or LAB_SLOTS
        allowed = self._allowed_seconds()
        count = self.request.settings.budget() or self._count_within(allowed or 0.0, slots)
        yield from self._for_count(count, slots)
        if self.seconds < FAST_SECONDS:
            yield "It is faster than a message, so more slots gain little: --clients 0 may be best."
        elif self.seconds >= QUICK_SECONDS:
            yield from self._for_time(allowed or self._seconds_for(count, slots), slots)
            yield self._recommendation(count, slots)

    @property
    def _calls(self) -> int:
        return self.request.source.problem.spec.calls

    def _allowed_seconds(self) -> float | None:
        stop = self.request.settings.stop
        limits = []
        if stop.max_time is not None:
            limits.append(stop.max_time)
        if stop.until is not None:
            limits.append(stop.until - time.time())
        return min(limits, default=None)

    def _for_count(self, count: int, slots: int) -> Iterator[str]:
        one = "evaluation"
        many = f"{count:,}"
        if self._calls > 1:
            one = "case"
            many = f"{counted(count, 'design')} in {self._calls} cases"
        yield f"One {one} takes about {short_time(self.seconds)}, so {many} take at least:"
        lab = "" if self.slots else " (say, 10 PCs with 4 cores)"
        places = {1: "", slots: lab, platform.usable_cores(): " (this machine)"}
        for each, place in sorted(places.items()):
            seconds = short_time(self._seconds_for(count, each))
            yield f"  {seconds:>9} on {counted(each, 'slot')}{place}"
        first, later = self._sizes(count)
        text = f"A count goes in rounds: first {counted(first, 'design')}"
        if rounds := math.ceil((count - first) / later):
            text += f", then {counted(rounds, 'round')} of up to {later:,}"
        text += ". Each waits for its slowest evaluation"
        yield f"{text}, and for the surrogate." if self._settings(count).surrogate else f"{text}."

    def _for_time(self, seconds: float, slots: int) -> Iterator[str]:
        most = self._at_once(slots) * math.floor(seconds / self.seconds + 1e-9) // self._calls
        noun = "design" if self._calls > 1 else "evaluation"
        yield (
            f"With only --until or --max-time there are no rounds: in {short_time(seconds)}, "
            f"{counted(slots, 'slot')} would do up to {counted(most, noun)}."
        )

    def _recommendation(self, count: int, slots: int) -> str:
        working_seconds = count * self._calls * self.seconds
        busy = working_seconds / (self._at_once(slots) * self._seconds_for(count, slots))
        where = f"Recommended for {counted(slots, 'slot')}:"
        if drawback := self._drawback(count, slots, busy):
            return (
                f"{where} --until or --max-time. --evaluations {count} repeats exactly, but "
                f"{drawback}."
            )
        return (
            f"{where} --evaluations {count}, which keeps up to {busy:.0%} of them busy and "
            "repeats exactly. If PCs or evaluations differ much in time, take --until."
        )

    def _drawback(self, count: int, slots: int, busy: float) -> str:
        """What speaks against this count: idle slots, too little time, or very short rounds."""
        if busy < BUSY_ENOUGH:
            return f"keeps at most {busy:.0%} of them busy, unless you raise --batch or add --async"
        if not self.request.settings.budget():  # it was chosen to fill the time, at best
            return "would probably not end in time"
        round_seconds = self.seconds * self._turns(self._sizes(count)[1], slots)
        if self._settings(count).surrogate and round_seconds < SLOW_SECONDS:
            return "its rounds are so short that the slots would often wait for the surrogate"
        return ""

    def _at_once(self, slots: int) -> int:
        spec = self.request.source.problem.spec
        return min(max(1, slots // spec.cores), spec.seats or slots)

    def _settings(self, count: int) -> Settings:
        source = self.request.source
        given = replace(self.request.given, stop=Termination(count))
        return complete_settings(source.problem.spec, given, source.is_program)

    def _sizes(self, count: int) -> tuple[int, int]:
        """The designs in the first round of a run with this count, and in each later one."""
        settings = self._settings(count)
        first = min(count, max(settings.population, len(self.request.data.initial)))
        return first, settings.batch or settings.population

    def _seconds_for(self, count: int, slots: int) -> float:
        first, later = self._sizes(count)
        whole_rounds, last = divmod(count - first, later)
        turns = self._turns(first, slots) + self._turns(last, slots)
        return self.seconds * (turns + whole_rounds * self._turns(later, slots))

    def _turns(self, designs: int, slots: int) -> int:
        """The evaluations that the busiest slot makes in a round of so many designs."""
        return math.ceil(designs * self._calls / self._at_once(slots))

    def _count_within(self, seconds: float, slots: int) -> int:
        """A count whose rounds fill about this time."""
        counts = range(1, caps.EVALUATIONS)
        return max(1, bisect_right(counts, seconds, key=lambda n: self._seconds_for(n, slots)))
