"""A unit is converted by a certain factor, or not at all."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from paretolab.common.problem.units import convert, is_unit, with_prefix


@pytest.mark.parametrize(
    ("value", "old", "new", "converted"),
    [
        (950, "mW", "W", 0.95),
        (4.7, "Megohm", "kΩ", 4700),
        (3, "cm2", "mm²", 300),
        (2.5, "mm^4", "m**4", 2.5e-12),
        (2.5, "kN-m", "Nm", 2500),
        (2500, "Nmm", "N·m", 2.5),
        (7, "N/mm2", "MPa", 7),
        (2.5, "hPa", "Pa", 250),
        (1, "kW h", "MJ", 3.6),
        (10, "m s-1", "km/h", 36),
        (5, "mW/(m K)", "W/m/K", 0.005),
        (2, "kW/blade", "W/blade", 2000),
        (3, "mPas", "Pa s", 0.003),
        (100, "nF", "uF", 0.1),
        (2, "kt", "t", 2000),
        (5, "mrad", "rad", 0.005),
        (2, "in", "mm", 50.8),
        (2, "mil", "µm", 50.8),
        (0.25, "-", "%", 25),
        (20, "C", "°C", 20),
        (20, "deg C", "degC", 20),
        (90, "DEGREES", "°", 90),
        (3, "VOLTS/M", "mV/m", 3000),
        (3, "widgets", "widget", 3),
    ],
)
def test_a_value_is_converted_exactly(value, old, new, converted):
    assert convert(value, old, new) == converted


@pytest.mark.parametrize(
    ("one", "other"),
    [
        *[("°C", "K"), ("°F", "°C"), ("C", "K"), ("F", "C"), ("dBm", "W"), ("dB", "%")],
        *[("deg", "rad"), ("rpm", "Hz"), ("rad/s", "Hz"), ("rpm", "rad/s"), ("rad", "%")],
        *[("mPas", "mPa"), ("lb", "N"), ("ton", "kg"), ("gal", "l"), ("MOHM", "ohm")],
        *[("N/m*s", "N/m/s"), ("psig", "Pa"), ("Nm3", "m3"), ("1000 N", "N")],
        *[("9**9**9**9", "m"), ("m^999999999", "mm"), ("m*" * 5000 + "m", "m"), ("(" * 39, "m")],
    ],
    ids=lambda text: text[:12],
)
def test_what_no_certain_factor_converts_is_refused(one, other):
    assert convert(1.0, one, other) is None
    assert convert(1.0, other, one) is None


@given(
    st.lists(st.sampled_from([*"mkNsC°%/*^-()29 ._²", "dB", "deg", "nan", "delta_"]), max_size=9)
)
def test_any_text_converts_there_and_back_or_not_at_all(pieces):
    text = "m" + "".join(pieces)
    factor = convert(1.0, text, "m")
    assert factor is None or convert(factor, "m", text) == pytest.approx(1)


def test_common_words_are_no_units():
    assert not [word for word in ["at", "as", "a", "dc", "Re", "total", "-", ""] if is_unit(word)]
    assert is_unit("°C")


def test_a_prefix_is_offered_only_where_engineers_write_one():
    asked = [("mW/m2", 3), ("Ω", 6), ("cm", 3), ("s", 3), ("C", 3), ("mm2", 3), ("min", -3)]
    assert [with_prefix(*each) for each in asked] == ["W/m2", "MΩ", *[None] * 5]


def test_pint_is_not_loaded_for_equal_units():
    script = (
        "import sys; from paretolab.common.problem.units import convert, with_prefix;"
        "convert(1.0, 'W', 'W'); convert(1.0, '', 'W'); with_prefix('W', 3);"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    [
        ("W/mK", "W/(m K)", 1),
        ("W/m2K", "W/(m^2 K)", 1),
        ("W/m²K", "W/m² K", 1),
        ("W/m^2*K", "kW/m2K", 1e-3),
        ("W/m°C", "W/m/K", 1),
        ("W/m2-C", "W m-2 K-1", 1),
        ("mW/mK", "W/cmK", 1e-5),
        ("J/kgK", "J/(kg K)", 1),
        ("kJ/kg℃", "J/gK", 1),
        ("J/molK", "kJ/(mol·K)", 1e-3),
        ("°C/W", "K/W", 1),
        ("C/W", "K/kW", 1e3),
        ("m2K/W", "cm^2 °C/W", 1e4),
        ("mK/W", "K m/W", 1),
        ("mK/W", "K/W", 1e-3),
        ("1/°C", "1/K", 1),
        ("ppm/°F", "1/K", 1.8e-6),
        ("°C/min", "K/s", 1 / 60),
        ("Btu/h-ft2-F", "W/m2K", 5.678263),
        ("mK", "K", 1e-3),
        ("mC/m2", "C/m2", 1e-3),
        ("MW", "kW", 1e3),
        ("MVA", "kVA", 1e3),
        ("MV/m", "kV/mm", 1),
        ("kV", "MV", 1e-3),
        ("MΩ", "kΩ", 1e3),
        ("METERS", "mm", 1e3),
    ],
)
def test_usual_spellings_are_converted(given, wanted, factor):
    assert convert(1.0, given, wanted) == pytest.approx(factor, rel=1e-6)


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ("MA", "A"),
        ("MV", "V"),
        ("PF", "pF"),
        ("ML", "l"),
        ("MV/V", "%"),
        ("gr", "g"),
        ("gr/cm3", "kg/m3"),
        ("MBtu/h", "kW"),
        ("W/mK", "W/K"),
        ("°C", "K"),
        ("°C h", "K h"),
        ("°C/blade", "K/blade"),
    ],
)
def test_a_unit_with_two_meanings_is_not_converted(given, wanted):
    assert convert(1.0, given, wanted) is None
    assert convert(1.0, given, given) == 1
