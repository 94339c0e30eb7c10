"""Numbers into decks, and out of results."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pceq.errors import InputError, ModelError
from pceq.models.command.output import Output
from pceq.models.command.template import Template, write_number


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(-1e300, 1e300))
def test_any_number_fits_a_calculix_field(value):
    text = write_number(value)
    assert len(text) <= 20 and "." in text
    assert float(text) == pytest.approx(value, rel=1e-12, abs=0)


@given(st.floats(-1e30, 1e30), st.sampled_from([("nastran", 8, 5e-3), ("nastran16", 16, 5e-11)]))
def test_any_number_fits_a_nastran_field(value, form):
    name, width, error = form
    text = Template("{{x:" + name + "}}", "deck").fill({"x": value})
    mantissa, exponent = re.fullmatch(r" *(-?\d*\.\d*)([-+]\d+)?", text).groups("0")
    assert len(text) == width
    assert float(f"{mantissa}e{exponent}") == pytest.approx(value, rel=error, abs=1e-99)


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{x}}, {{ x / 2 }}, {{x:.3f}}", "3.0, 1.5, 3.000"),
        ("|{{x:10.2e}}|{{x:<6.1f}}|{{x:d}}|", "|  3.00e+00|3.0   |3|"),
        ("{{x:nastran}}{{1 / x:nastran}}{{-1e-7 / x:nastran}}", "      3..3333333-3.333-8"),
        ("{{7e4 * x:nastran}}{{7e10 * x:nastran}}{{0 * x:nastran}}", " 210000.  2.1+11      0."),
        ('{"a":{{x}}} {{{x}}}', '{"a":3.0} {3.0}'),
        ('{{"{{"}}x}} {{`a: b`}}', "{{x}} 1.0e-05"),
    ],
)
def test_placeholders(text, filled):
    assert Template(text, "deck").fill({"x": 3.0, "a: b": 1e-5}) == filled


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_other_bytes_stay_as_they_are(encoding):
    text = "** 5 µm ± é\r\n%s\n\r\n"
    template = Template((text % "{{x}}").encode(encoding), "deck")
    assert template.fill_bytes({"x": 2.5}) == (text % "2.5").encode(encoding)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"\n\n{{x +}}", "deck, line 3"),
        (b"{{x:,.2f}}", "not a number format"),
        (b"{{x} ", "not closed"),
        (b"{{x:6.4f}}", "shift the columns"),
        (b"{{x:d}}", "not a whole number"),
        (b"{{x.__class__}}", "unexpected"),
    ],
)
def test_bad_placeholders(text, message):
    with pytest.raises(InputError, match=message):
        Template(text, "deck").fill({"x": 123.5})


def test_an_undefined_number_never_reaches_a_deck():
    with pytest.raises(ModelError, match="is nan"):
        Template("{{sqrt(x)}}", "deck").fill({"x": -1.0})


@pytest.mark.parametrize(
    ("rule", "text", "value"),
    [
        ({"regex": r"U\s+(\S+)"}, "U  1.0D-03", 1e-3),
        ({"regex": r"^U (\S+)$"}, "a\nU -.25-100\nb", -0.25e-100),
        ({"regex": r"\S+"}, " 7. ", 7),
        ({"regex": r"U (\S+)", "take": "last"}, "U *** U 2 U 3", 3),
        ({"regex": r"U (\S+)", "take": "min"}, "U 1 U -2 U 3", -2),
        ({"key": "a.1.b"}, '{"a": [0, {"b": 0.1}]}', 0.1),
        ({"key": "a.b"}, 'solving...\n{"a.b": 4}', 4),
        ({"key": "a", "take": "mean"}, '{"a": [1, 2]}', 1.5),
        ({"column": "tip", "take": "max"}, "t, tip\n0, 1\n1, 5\n\n2, 3\n", 5),
        ({"column": "tip"}, "t;tip\n0;1,5\n", 1.5),
        ({"column": 2, "take": "sum"}, "0\t1\n1\t2\n", 3),
        ({"column": "tip", "take": "all"}, "t, tip\n0, 1\n1, 5\n", [1, 5]),
        ({"regex": r"U (\S+)", "take": "all"}, "U 2 U 2 U 3", [2, 2, 3]),
        ({"regex": r"U(.{7})"}, "U  1.500-100.25", 1.5),
        ({"regex": r"U(.{7})"}, "U1.5E-012.5E-01", 0.15),
        ({"column": 2}, "t,tip\n0,1d2\n", 100),
    ],
)
def test_outputs(rule, text, value):
    assert Output(rule, "y").read(text) == value


@pytest.mark.parametrize(
    ("rule", "text", "error", "message"),
    [
        ({"regex": r"U (\S+)"}, "U 1 U 2", InputError, "add take"),
        ({"regex": r"U ([-+.0-9eE]+)"}, "U 1.5D-03", InputError, "without the exponent"),
        ({"regex": r"U ([\d.]+)"}, "U 1.904762-110 2", InputError, "from 1.904762-110, without"),
        ({"regex": r"U (\d\.\d\d)"}, "U 1.904762+110", InputError, "without the exponent"),
        ({"regex": r"U ([\d.]+)"}, "U 1.E-03.", InputError, "without the exponent"),
        ({"regex": r"U (.{6})"}, "U 1.5E-12", InputError, "without the exponent"),
        ({"regex": r"U (\S+)", "take": "max"}, "U 1 U nan", ModelError, "not a finite number"),
        ({"regex": r"U (\S+)"}, "U 1e999", ModelError, "not a finite number"),
        ({"regex": r"U (\S+)"}, "V 1", ModelError, "no match"),
        ({"key": "a"}, '{"a": null}', ModelError, "not a finite number"),
        ({"key": "a"}, '{"a": NaN}', ModelError, "not a finite number"),
        ({"key": "tip"}, '{"tips": 1}', ModelError, "did you mean 'tips'"),
        ({"key": "a"}, '{"a": 1', ModelError, "not JSON"),
        ({"column": "tip"}, "tip\n", ModelError, "no value"),
        ({"column": "tip"}, "tip\n1,5\n", ModelError, "does not fit"),
        ({"column": "tip", "take": "last"}, "t,tip\n0,1\n1", ModelError, "lacks column"),
    ],
)
def test_doubtful_output_gives_no_number(rule, text, error, message):
    with pytest.raises(error, match=message):
        Output(rule, "y").read(text)
