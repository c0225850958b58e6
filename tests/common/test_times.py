"""Lengths of time and times of day, as people write them."""

import datetime
import time

import pytest

import paretolab as pl
from paretolab.common.settings import read_settings


@pytest.fixture
def berlin_at(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be changed here")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()

        def set_clock(text):
            now = datetime.datetime.fromisoformat(text).timestamp()
            patch.setattr(time, "time", lambda: now)
            return now

        yield set_clock
    time.tzset()


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        ("90", 90),
        (2.5, 2.5),
        ("1e3", 1000),
        ("90m", 5400),
        ("10h", 36_000),
        ("1.5 H", 5400),
        ("1h30m", 5400),
        ("2d 45s", 172_845),
        ("20 min", 1200),
        (datetime.timedelta(minutes=2), 120),
    ],
)
def test_a_length_of_time(given, seconds):
    assert read_settings({"max_time": given}).stop.max_time == seconds


@pytest.mark.parametrize("given", ["", "1:30", "1h30", "ten", "5ms", "-1h", "0m", "nan", "400d"])
def test_what_is_no_length_of_time_is_refused(given):
    with pytest.raises(pl.InputError, match="time"):
        read_settings({"max_time": given})


@pytest.mark.parametrize(
    ("now", "given", "hours"),
    [
        ("2031-01-10 18:00", "07:00", 13),
        ("2031-01-10 03:00", "7:00", 4),
        ("2031-01-10 07:00", "07:00", 24),
        ("2031-01-10 06:00", "06:30:00", 0.5),
        ("2031-03-29 18:00", "07:00", 12),  # the clocks go forward
        ("2031-10-25 18:00", "07:00", 14),
        ("2031-01-10 18:00", "2031-01-13T07:00", 61),
        ("2031-01-10 18:00", "2031-01-11 07:00Z", 14),
        ("2031-01-10 18:00", datetime.time(7), 13),
        ("2031-01-10 18:00", datetime.datetime(2031, 1, 10, 19), 1),
    ],
)
def test_a_deadline_is_the_next_such_local_time(berlin_at, now, given, hours):
    now = berlin_at(now)
    assert read_settings({"until": given}).stop.until - now == hours * 3600


@pytest.mark.parametrize("given", ["7", "7am", "25:00", "07:60", "2031-01-11", "10h", 700, ""])
def test_what_is_no_deadline_is_refused(given):
    with pytest.raises(pl.InputError, match="such as 07:00"):
        read_settings({"until": given})
