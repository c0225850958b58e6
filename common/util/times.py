"""Lengths of time and times of day, as people write them."""

import datetime
import re
import time

from paretolab.common.errors import InputError

UNIT_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_PART = r"(\d+\.?\d*|\.\d+)\s*(min|[smhd])\s*"
_TIME_OF_DAY = r"(\d{1,2}):(\d\d)(?::(\d\d))?"


def read_duration(given: object) -> object:
    """Seconds for a `timedelta`, or for text such as 90m or 1h30m. A number stays as it is."""
    if isinstance(given, datetime.timedelta):
        return given.total_seconds()
    if not isinstance(given, str):
        return given
    text = given.strip().lower()
    if re.fullmatch(f"(?:{_PART})+", text):
        return sum(float(number) * UNIT_SECONDS[unit] for number, unit in re.findall(_PART, text))
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"{given!r} is no length of time. Give seconds, or write 90m, 10h or 1h30m."
        ) from None


def read_moment(given: object) -> float:
    """Seconds since the epoch for a date and time, or for the next such local time of day."""
    try:
        moment = _parsed(given.strip()) if isinstance(given, str) else given
        if isinstance(moment, datetime.time):
            return _next(moment)
        if isinstance(moment, datetime.datetime):
            return moment.timestamp()
    except (ValueError, OverflowError, OSError):
        pass
    raise InputError(
        f"{given!r} is no time at which to end. Write a time of day on the 24-hour clock, such as "
        "07:00, or a date and time, such as 2031-03-14T07:00."
    )


def _parsed(text: str) -> datetime.time | datetime.datetime | None:
    if match := re.fullmatch(_TIME_OF_DAY, text):
        hour, minute, second = map(int, match.groups("0"))
        return datetime.time(hour, minute, second)
    # A date alone could mean the day's start or its end.
    return datetime.datetime.fromisoformat(text) if ":" in text else None


def _next(time_of_day: datetime.time) -> float:
    """It counts in days of the calendar, since a night may have an hour more or less."""
    now = time.time()
    today = datetime.datetime.fromtimestamp(now, time_of_day.tzinfo).date()
    days = (today, today + datetime.timedelta(days=1))
    moments = (datetime.datetime.combine(day, time_of_day).timestamp() for day in days)
    return next(moment for moment in moments if moment > now)


def written_moment(moment: float) -> str:
    """The local date and time, with seconds only if it has any."""
    local = datetime.datetime.fromtimestamp(moment)
    return local.isoformat(" ", "seconds" if local.second else "minutes")


def duration(seconds: float) -> str:
    """A length of time, in the unit that suits it."""
    if seconds < 100:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:.1f} days"
