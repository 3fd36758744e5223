import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsegate.pipeline.quantities import CHARGE_DENSITY, CURRENT, FREQUENCY, RESISTANCE, TIME, Amplitude


@pytest.mark.parametrize("text", ["200 us", "200us", "200 µs", "200 μs", "0.2 ms", ".2ms", "2e-4 s", "200\u00a0us"])
def test_every_spelling_gives_the_same_float(text):
    assert TIME.parse(text) == 0.0002


def test_other_dimensions():
    assert TIME.parse("5 min") == 300
    assert TIME.parse("−20 ms") == -0.02
    assert FREQUENCY.parse("15.625 kHz") == 15625
    assert CHARGE_DENSITY.parse("30 µC/cm²") == 0.3
    assert RESISTANCE.parse("1.2 kΩ") == 1200


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        (0.5, "has no unit"),
        ("0.5", "has no unit"),
        ("0.5 ms", "is not a current"),
        ("0.5 MA", "is not a current"),
        ("0,5 mA", "has a comma"),
        ("nan mA", "is not a current"),
        ("1e999 mA", "too large"),
        (True, "is not a current"),
        (None, "is not a current"),
    ],
)
def test_mistakes_are_named(value, complaint):
    with pytest.raises(ValueError, match=complaint):
        CURRENT.parse(value)


@given(st.floats(-1e9, 1e9))
def test_what_is_written_reads_back_exactly(value):
    assert TIME.parse(TIME.write(value)) == value


def test_an_amplitude_remembers_its_unit():
    assert (Amplitude.parse("2 V").unit, Amplitude.parse("0.5mA").unit) == ("V", "A")
    assert Amplitude.parse("0.5mA").write() == "500 uA"
