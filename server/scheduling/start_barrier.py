"""When a run starts handing out work, and to how many clients."""

import math
from dataclasses import dataclass

from paretolab.server.scheduling.clients import Member, Roster

# However many keep arriving, gathering ends this long after the first.
LONGEST_GATHERING = 10.0


@dataclass(frozen=True)
class Attendance:
    fewest: int = 1  # clients to wait for before the start
    most: int | None = None
    gathering_seconds: float = 0.0  # how long after an arrival another is expected


class Gate:
    """Clients that were started together arrive a little apart. Two things wait for the rest.

    A very short run would be over before they came. A resumed run would hand out work that they
    have finished in the meantime.
    """

    def __init__(self, attendance: Attendance, resumed: bool) -> None:
        self.attendance = attendance
        self._is_open = False
        self._resumed = resumed
        self._first_arrival = math.inf
        self._last_arrival = -math.inf

    def note_arrival(self, now: float) -> None:
        self._first_arrival = min(self._first_arrival, now)
        self._last_arrival = now

    def admit(self, able: list[Member]) -> list[Member]:
        if self.attendance.most is None:
            return able
        return sorted(able, key=lambda member: member.client)[: self.attendance.most]

    def gathering(self, now: float) -> bool:
        expecting = now < self._last_arrival + self.attendance.gathering_seconds
        return expecting and now < self._first_arrival + LONGEST_GATHERING

    def lets_work_out(
        self, now: float, roster: Roster, workers: int, seconds_of_work: float | None
    ) -> bool:
        if not self._is_open:
            able = sum(member.loaded for member in roster.members.values())
            waiting = self._resumed and self.gathering(now)
            self._is_open = able >= self.attendance.fewest and not waiting
        if not self._is_open or not workers:
            return False
        if not self.attendance.gathering_seconds or now > self._first_arrival + LONGEST_GATHERING:
            return True
        short = seconds_of_work is not None and seconds_of_work < 2
        loading = any(not (member.loaded or member.unfit) for member in roster.members.values())
        return not (short and (loading or self.gathering(now)))
