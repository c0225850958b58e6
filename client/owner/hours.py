"""The hours of the day in which a PC is lent."""

import datetime
import re
from dataclasses import dataclass

from paretolab.common.errors import InputError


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
