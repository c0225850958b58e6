"""What a program prints is read as written, or refused with the cause: never as another number."""

import math
import tempfile
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import paretolab as pl
from paretolab.common.problem.units import convert, require_same_unit
from paretolab.common.simulator.outputs.name_value import NamedValues
from paretolab.common.simulator.outputs.text import OutputFile
from paretolab.common.util.encoding import decode_output

finite = st.floats(allow_nan=False, allow_infinity=False)
RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


def read_values(text, units, source, variables=()):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "out")).write_bytes(text.encode("utf-8", "replace"))
        values = NamedValues(OutputFile(path).blocks(), units, source, variables)
    return {name: values.read(name)[0] for name in units}


def read(text, unit=""):
    return read_values(text, {"f": unit}, "It", ["x"])["f"]


@pytest.mark.parametrize(
    ("output", "value", "unit"),
    [
        ("f=1.5", 1.5, ""),
        (" F =  -1.0D+03 kg\r\n", -1000, "kg"),
        ("f = 0.25-100", 0.25e-100, ""),
        ("f = 9\nmax f = 8\nf = .5,\nstaff = 7", 0.5, ""),
        ('solving {\n{ not JSON\n{\n "f": 4,\n "inner":\n {"f": 4}\n}\ndone', 4, ""),
        ('{"f": 1}\n{"f": "2d0"}', 2, ""),
        ("f = -Infinity", -math.inf, ""),
        ("f = −2.5 × 10^-2 N/mm2", -0.025, "N/mm2"),
        ("f = 4x10⁻³", 0.004, ""),
        ("f = 1,234,567.5", 1234567.5, ""),
        ("f = 12\u202f345.5 kW h", 12345.5, "kW h"),
        ("f = 3 # after 20 steps", 3, ""),
        ("f = 3 ± 0.1", 3, ""),
        ("f = 950 +/- 5 mW", 950, "mW"),
        ("f = 1.5 (in kW)", 1.5, "kW"),
        ("f = 3\nmax f = 8", 3, ""),
        ("f = 3 at t = 7", 3, ""),
        ("f=1.2e-006 FROM 1e-006 TO 2.2e-006", 1.2e-6, ""),
        ("\x1b[1mf\x1b[0m = \x1b[32m42\x1b[0m", 42, ""),
        ("f = 9\rf = 8\rf = 7\r", 7, ""),
        ("f = 2.71828\nSummary: f = 2.718", 2.71828, ""),
    ],
)
def test_output_forms(output, value, unit):
    assert read(output) == (value, unit)


@pytest.mark.parametrize(
    "value",
    [
        *["1,5", "1,500", "1 500", "1.2.3", "1.234,5", "", "1.0 E+03", "12:30", "3/4", "2 + 3j"],
        *["2+3j", "4.7k", "4.7 k", "2 million", "0x1F", "1e", "5 ft 3 in", "1 h 20 min", "[1, 2]"],
        *["1..5", "1e5.5", "7-9", "2^8", "< 0.001", "~3", "true"],
        *["1.5 ± 0.1 × 10^3", "1.5 (x 1000)", "1.5 (in 1000 N)"],
    ],
)
def test_half_a_number_is_not_read(value):
    with pytest.raises(pl.InputError, match="Write one number"):
        read(f"f = 1\nf = {value}")


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("f = ********", "overflows its field"),
        ("f = 50\nsolving\nF = 3", "later has 'F = 3'"),
        ("f = 50\nresult: f = 3", "later has"),
        ("f = 50\nf: 3", "later has"),
        ("f = 50\nConverged. Final f = 3", "later has"),
        ("f = 50\n12:00:00 INFO f = 3", "later has"),
        ("f = 50\n* f = 3", "later has"),
        ("f = 50\nf ....... = 3", "later has"),
        ('{"f": [1, 2]}', "Write one number"),
        ('{"f": true}', "Write one number"),
        ("g = 1", "lacks 'f'; it has 'g'"),
    ],
)
def test_a_refusal_names_its_cause(output, cause):
    with pytest.raises(pl.InputError, match=cause):
        read(output)


def test_a_program_that_writes_only_capitals_may_mean_milli():
    with pytest.raises(pl.InputError, match="mega or milli"):
        read_values("POWER = 35.0 MW", {"POWER": "W"}, "It")
    assert read_values("POWER = 35.0 MW", {"POWER": "MW"}, "It")["POWER"].value == 35
    assert read_values("Power = 35.0 MW", {"Power": "kW"}, "It")["Power"].value == 35_000


def test_names_that_differ_in_case_are_two_names():
    assert read_values("f = 2\nF = 3", {"f": "", "F": ""}, "It") == {"f": (2, ""), "F": (3, "")}
    assert read_values("p = 2\nP = 3", {"p": ""}, "It", variables=["P"]) == {"p": (2, "")}


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("950 mW", "W", 0.95),
        ("1.2 GPa", "MPa", 1200),
        ("4.7kohm", "ohm", 4700),
        ("3 cm2", "mm2", 300),
        ("2 km/h", "m/h", 2000),
        ("5", "mm", 5),
        ("2 hours", "hour", 2),
        ("2 min", "s", 120),
        ("1 in", "mm", 25.4),
    ],
)
def test_a_declared_unit_is_converted_to(text, unit, value):
    assert read(f"f = {text}", unit) == (value, unit)


@pytest.mark.parametrize(("text", "unit"), [("2 °C", "K"), ("1 lb", "N"), ("3 mm", "mm2")])
def test_other_units_than_the_declared_one_are_refused(text, unit):
    with pytest.raises(pl.InputError, match=f"in {unit}"):
        read(f"f = {text}", unit)


@pytest.mark.parametrize(("first", "other"), [("ms", "s"), ("mW", "MW"), ("%", ""), ("ms", "m")])
def test_values_in_two_units_are_not_compared(first, other):
    with pytest.raises(pl.InputError, match="cannot be compared"):
        require_same_unit("f", first, other)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp850"])
def test_a_name_is_found_in_the_code_page_that_the_program_writes(encoding):
    text = decode_output("Fläche = 2.5\r\n".encode(encoding), ["Fläche"])
    assert read_values(text, {"Fläche": ""}, "It")["Fläche"].value == 2.5


@st.composite
def spellings(draw):
    """A number, and one of the ways in which programs write it."""
    digits = Decimal(draw(st.integers(-(10**9), 10**9))).scaleb(-draw(st.integers(0, 6)))
    power = draw(st.integers(-120, 120))
    plain = f"{digits:f}"
    exponents = [f"e{power}", f"E{power:+03}", f"D{power:+03}", f"d{power}", f"{power:+04}"]
    exponents += [f" × 10^{power}", f"*10**{power}", f"·10{str(power).translate(RAISED)}"]
    if draw(st.booleans()):
        return float(digits.scaleb(power)), plain + draw(st.sampled_from(exponents))
    grouped = f"{digits:,f}"
    others = [grouped.replace(",", mark) for mark in ",' \xa0"]
    others += [plain.replace(".", ","), grouped.translate(str.maketrans(",.", ".,"))]
    return float(digits), draw(st.sampled_from([plain.replace("-", "−"), *others]))


@given(finite, st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", "{:30.17g}"]), st.booleans())
def test_every_float_is_read_exactly(value, layout, as_json):
    number = layout.format(value)
    text = f'{{"f": {number.lstrip("+")}}}' if as_json else f"step 1\n f = {number} mm\r\nbye"
    assert read(text).value == value


@settings(max_examples=1000)
@given(spellings(), st.sampled_from(["", " kg", ";", " (converged)", " # note", " [mm]"]))
def test_a_number_in_any_spelling_is_read_right_or_refused(spelling, after):
    value, text = spelling
    try:
        found = read(f"f = {text}{after}").value
    except pl.InputError:
        assert any(mark in text for mark in ", ") or text.count(".") > 1
    else:
        # 1.234 alone is a decimal fraction, wherever the program comes from.
        assert found == value or (text.count(".") == 1 and found == float(text))


@settings(max_examples=1000)
@given(st.text("0123456789.,+-eEdD xk*^/:", min_size=1, max_size=10))
def test_no_digit_of_a_value_is_dropped(text):
    """Whatever is accepted is one number, with the rest as its unit."""
    try:
        value, unit = read(f"f = {text}")
    except pl.InputError:
        return
    number = text.strip().rstrip(",").removesuffix(unit).strip(" ,")
    try:
        assert value == float(number.lower().replace("d", "e"))
    except ValueError:  # a spelling that Python lacks, as tested above
        assert "//" in text or any(mark in number[1:] for mark in ",+-x*"), text


@given(st.lists(st.sampled_from([*'f=:{}[]"\n\r 1.,-e\0²٣', "nan", "f = "]) | st.text()))
def test_no_text_gives_a_traceback(pieces):
    try:
        assert isinstance(read("".join(pieces), "mm").value, float)
    except pl.InputError as error:
        assert "Write" in str(error) or "Widen" in str(error)


@given(st.binary(), st.binary())
def test_no_bytes_around_a_line_hide_it_or_give_a_traceback(before, after):
    text = decode_output(b"log " + before + b"\nzeta = 1.25\n" + after, ["zeta"])
    assert read_values(text, {"zeta": ""}, "It")["zeta"].value == 1.25


@given(st.integers(-(10**6), 10**6), st.sampled_from("pnumkG"), st.sampled_from("VAWs"))
def test_a_prefix_converts_there_and_back(value, prefix, symbol):
    assert convert(convert(float(value), prefix + symbol, symbol), symbol, prefix + symbol) == value
