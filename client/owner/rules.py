"""When a PC is lent. The rules read no clock and no system: they are told what was seen."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from paretolab.client.owner.logins import Login
from paretolab.common.errors import InputError
from paretolab.common.util.times import written_moment

IDLE_SECONDS = 300.0  # without input, after which a person counts as away
HAND_BACK_SECONDS = 600.0
# Others' load counts from this share of the PC, or from so many cores if that is less.
BUSY_SHARE = 0.25
BUSY_CORES = 0.6
BUSY_LOOKS = 2  # in a row, for which that load must last
QUIET_SECONDS = 15.0  # for which it must then be gone


@dataclass(frozen=True)
class Hours:
    """From `start` until `end`, in minutes of the local day. They may pass midnight."""

    start: int
    end: int

    @classmethod
    def parse(cls, text: str) -> "Hours":
        """Read such text as 18:00-07:30."""
        time = r"\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)\s*"
        if not (found := re.fullmatch(f"{time}[-–]{time}", text)):
            raise InputError(
                f"--hours takes two times on the 24-hour clock, such as 18:00-07:30, not {text!r}."
            )
        start, end = (60 * int(found[group]) + int(found[group + 1]) for group in (1, 3))
        if start == end:
            raise InputError(f"--hours {text} has no length. To lend the PC all day, leave it out.")
        return cls(start, end)

    def include(self, moment: datetime.time) -> bool:
        """Whether the PC is lent at this time of day."""
        minute = 60 * moment.hour + moment.minute
        if self.start < self.end:
            return self.start <= minute < self.end
        return minute >= self.start or minute < self.end

    def __str__(self) -> str:
        return "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in (self.start, self.end))


@dataclass(frozen=True)
class OwnersRules:
    """What the owner has chosen."""

    when_idle: bool = False
    hours: Hours | None = None
    memory: int | None = None  # bytes
    hand_back: float = HAND_BACK_SECONDS  # for how long suspended evaluations are kept


@dataclass(frozen=True)
class Observation:
    """The state of the PC at one moment."""

    time: float  # seconds since the epoch
    paused_until: float | None = None
    logins: Sequence[Login] | None = ()  # None if the system has not answered
    others_cores: float = 0.0


class LendingPolicy:
    """Decides from each observation whether a PC with so many cores is lent."""

    def __init__(self, rules: OwnersRules, cores: int) -> None:
        self._rules = rules
        self._most_load = min(BUSY_CORES, BUSY_SHARE * cores)
        self._busy_looks = BUSY_LOOKS - 1  # so that the first look decides alone
        self._quiet_from = -math.inf

    def reason(self, observed: Observation) -> str:
        """Why the PC is not lent, or an empty text if it is. Call this with every observation."""
        hours = self._rules.hours
        is_loaded = self._rules.when_idle and self._is_loaded(observed)
        if (until := observed.paused_until) is not None:
            end = f" until {written_moment(round(until))}" if until < math.inf else ""
            return f"its owner has paused it{end}"
        if hours and not hours.include(datetime.datetime.fromtimestamp(observed.time).time()):
            return f"it is outside its hours, {hours}"
        if not self._rules.when_idle:
            return ""
        if observed.logins is None:
            return "it cannot see who is logged in"
        idle_times = [login.idle_seconds for login in observed.logins]
        if any(seconds is not None and seconds < IDLE_SECONDS for seconds in idle_times):
            return "somebody is using it"
        if None in idle_times:
            return "somebody is logged in"
        return "other programs keep it busy" if is_loaded else ""

    def _is_loaded(self, observed: Observation) -> bool:
        self._busy_looks = self._busy_looks + 1 if observed.others_cores > self._most_load else 0
        if self._busy_looks >= BUSY_LOOKS:
            self._quiet_from = observed.time + QUIET_SECONDS
        return observed.time < self._quiet_from
