"""A program reads the value that the results show, and the rest of its template unchanged."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import paretolab as pl
from paretolab.common.simulator.formats import Rounding, check_format, written
from paretolab.common.simulator.templates import Placeholders, Template

finite = st.floats(allow_nan=False, allow_infinity=False)


def filled(folder, content, **values):
    (folder / "deck").write_bytes(content)
    template = Template.read(folder / "deck", {name: [str(each)] for name, each in values.items()})
    return template.filled(Placeholders(values), values)


def test_braces_of_other_languages_pass_through():
    filled = Placeholders(["a b", "on"]).fill('{"v": {a b}} {}\n{\n{on}}', {"a b": 2, "on": True})
    assert filled == '{"v": 2} {}\n{\ntrue}'


@given(st.floats(-1e300, 1e300))
def test_a_plain_placeholder_fits_a_field_of_twenty_characters(value):
    text = written(value, None)
    assert len(text) <= 20
    assert float(text) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850", "shift_jis"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_template_keeps_its_encoding_and_line_ends(tmp_path, encoding, end):
    deck = "* 20 °C ± 1{end}t = {t}{end}"
    before, after = (deck.format(t=t, end=end).encode(encoding) for t in ("{t}", 0.5))
    assert filled(tmp_path, before, t=0.5) == after


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_names_and_choices_are_in_the_templates_encoding(tmp_path, encoding):
    deck = "Höhe {Höhe} aus {Stoff}".encode(encoding)
    assert filled(tmp_path, deck, Höhe=2, Stoff="Öl") == "Höhe 2 aus Öl".encode(encoding)


@given(st.lists(st.binary().filter(lambda each: b"{" not in each), min_size=2, max_size=4))
def test_every_byte_around_the_placeholders_is_kept(tmp_path_factory, pieces):
    pieces[0] = b"deck " + pieces[0]
    folder = tmp_path_factory.getbasetemp()
    assert filled(folder, b"{t}".join(pieces), t=2.5) == b"2.5".join(pieces)


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*"{}x:.0123456789fegd%<>+, \nc", "{x:", "{x}"])), finite)
def test_no_template_that_is_accepted_gives_a_traceback(pieces, value):
    text, placeholders = "".join(pieces[:12]), Placeholders(["x"])
    try:
        for name, layout in placeholders.used_in(text, "it"):
            list(check_format(name, layout, [0.0, 1.0], are_choices=False))
    except pl.InputError:
        return
    assert isinstance(placeholders.fill(text, {"x": value}), str)


@settings(max_examples=500)
@given(
    st.floats(-1e6, 1e6),
    st.floats(1e-6, 1e6),
    st.floats(0, 1),
    st.from_regex(r"\A([1-9]|1[0-9])?\.[0-9][feEg]\Z") | st.just(""),
)
def test_a_design_is_what_its_format_writes_and_within_its_bounds(lower, span, share, layout):
    variable = pl.Real(lower, lower + span).variable("x")
    try:
        rounding = Rounding(variable, [layout])
    except pl.InputError as error:
        assert layout and "more digits" in str(error)
        return
    shown = rounding(lower + share * span)
    assert float(written(shown, layout)) == shown
    assert lower <= shown <= lower + span


@pytest.mark.parametrize(
    ("domain", "layout"),
    [(pl.Real(1e-9, 1e-6), ".4f"), (pl.Real(1e-5, 1, log=True), ".3f"), (pl.Real(1.1, 1.4), ".0f")],
)
def test_a_format_that_wipes_out_a_variable_is_refused(domain, layout):
    with pytest.raises(pl.InputError, match="Give it more digits"):
        Rounding(domain.variable("c"), [layout])


def test_a_field_that_can_overflow_and_a_choice_that_is_cut_are_warned_of():
    assert "overflows its 6 characters" in next(check_format("p", "6.2f", [-500.0, 1.0], False))
    assert "writes the choice 0.125 as 0.1" in next(check_format("r", ".1f", [0.125], True))
    assert not list(check_format("p", "7.2f", [-500.0, 1.0], False))
