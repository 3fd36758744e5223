import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsegate.formats.text.cells import Dialect
from pulsegate.formats.text.kernel import read_decimals

COMMAS = Dialect(",", ".")
SHORT = st.from_regex(r"[-+]?([0-9]{1,7}\.?[0-9]{0,8}|\.[0-9]{1,8})([eE][-+]?(0?[0-9]|1[0-4]))?", fullmatch=True)


@given(st.lists(st.tuples(SHORT, SHORT), min_size=1), st.sampled_from([",.", ";,", "\t,", " ."]), st.booleans())
def test_short_decimals_read_to_the_last_bit_as_python_reads_them(rows, marks, crlf):
    text = "".join(marks[0].join(row).replace(".", marks[1]) + "\r" * crlf + "\n" for row in rows)
    values = read_decimals(text.encode(), Dialect(*marks), (len(rows), 2))
    assert [value.hex() for value in values.flat] == [float(cell).hex() for row in rows for cell in row]


@pytest.mark.parametrize(
    "cell",
    ["", "-", ".", "e5", "1e", "1e+", "1.2.3", "--1", "1-", " 1", "nan", "1_0", "0x1", "1\r", "1,2", "1\n", "−1", "\0"],
)
def test_anything_else_is_declined(cell):
    assert read_decimals(f"1,2\n{cell},4\n".encode(), COMMAS, (2, 2)) is None


@pytest.mark.parametrize("cell", ["9007199254740993", "0.12345678901234567", "1e23", "1e-23", "9" * 40, f"1e{2**64}"])
def test_a_number_that_it_could_round_wrongly_is_declined(cell):
    assert read_decimals(f"{cell}\n".encode(), COMMAS, (1, 1)) is None


@pytest.mark.parametrize("content", [b"", b"1,2\n", b"1,2\n3\n", b"1,2\n3,4", b"1,2\n3,4\n\n", b"1,2\n3,4\n5,6\n"])
def test_another_shape_is_declined(content):
    assert read_decimals(content, COMMAS, (2, 2)) is None


def test_a_comma_that_could_be_either_mark_is_declined():
    assert read_decimals(b"1,2,3\n", Dialect(",", ","), (1, 2)) is None
