"""`check`'s forecasts, against what a simulated lab then does."""

import re

import pytest
from support.simulation import SimulatedLab

import paretolab as pl
from paretolab.check.forecast import Forecast
from paretolab.common.settings import read_settings
from paretolab.request import open_request

PROBLEM = pl.Problem(lambda x: [x[0], x[1] - x[0]], bounds=([0, 0], [1, 1]), objectives=2)


def forecast(slots, problem=PROBLEM, seconds=2.0, **given):
    with open_request(problem, read_settings(given)) as request:
        return "\n".join(Forecast(request, seconds, slots).lines()), request


def simulated(request, slots):
    lab = SimulatedLab(request.source.problem, request.settings, 1, lambda rng: 2.0)
    lab.switch_on(slots)
    lab.run()
    return lab


@pytest.mark.parametrize(("slots", "count"), [(12, 80), (3, 50), (64, 2100)])
@pytest.mark.usefixtures("unfitted")
def test_a_count_is_forecast_by_its_rounds(slots, count):
    text, request = forecast(slots, evaluations=count)
    seconds = float(re.search(rf"(\d+) s on {slots} slots", text)[1])
    assert seconds == pytest.approx(simulated(request, slots).now, abs=0.5)


@pytest.mark.usefixtures("unfitted")
def test_a_limit_of_time_is_forecast_with_every_slot_busy():
    text, request = forecast(12, max_time=11)
    assert "12 slots would do up to 60 evaluations" in text
    assert simulated(request, 12).store.counters.evaluations == 60


def test_a_count_is_recommended_only_while_it_fills_the_lab():
    assert "Recommended for 4 slots: --evaluations 80," in forecast(4, evaluations=80)[0]
    wide = forecast(40, evaluations=80)[0]
    assert "Recommended for 40 slots: --until" in wide and "at most 11% of them" in wide
    assert "first 12 designs, then 17 rounds of up to 4" in wide


def test_a_count_that_only_just_fits_a_given_time_is_not_recommended():
    text, _ = forecast(4, max_time=3600)
    assert "Recommended for 4 slots: --until" in text and "probably not end in time" in text


def test_a_count_is_not_recommended_if_its_rounds_would_wait_for_the_surrogate():
    text, _ = forecast(4, seconds=0.1, evaluations=80)
    assert "Recommended for 4 slots: --until" in text and "often wait for the surrogate" in text
    text, _ = forecast(4, seconds=0.1, evaluations=8000)
    assert "Recommended for 4 slots: --evaluations 8000" in text


def test_seats_and_cores_bound_the_forecast():
    problem = pl.Problem(sum, bounds=([0], [1]), objectives=1, cores=4, seats=6)
    assert "up to 50 evaluations" in forecast(20, problem, max_time=20)[0]
    assert "up to 60 evaluations" in forecast(200, problem, max_time=20)[0]
