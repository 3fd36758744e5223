import gzip

import numpy as np
import pytest

from pulsegate.formats.limits import LONGEST_LINE, MOST_COLUMNS
from pulsegate.formats.readers import open_recording
from pulsegate.pipeline.errors import UserError


def jumping(seconds):
    return "time (s),ECG\n" + "".join(f"{i / 100 + seconds * (i >= 400):.2f},{i % 7}\n" for i in range(500))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ecg\n" + "1.5\n" * 999 + "7" * (LONGEST_LINE + 1) + "\n2.5\n", "line 1001: it is longer than the limit"),
        (("1," * MOST_COLUMNS + "1\n") * 3, "line 1: it has 5,001 columns"),
        (jumping(1e9), "line 402: time jumps from 3.99 to 1000000004: the recording would last 11,574.1 days"),
        (jumping(1e30), "line 402: time jumps"),
    ],
    ids=["line", "columns", "span", "overflow"],
)
def test_what_is_past_a_limit_is_refused_by_its_line(tmp_path, pack, text, message):
    (tmp_path / "a.csv").write_bytes(pack(text.encode()))
    with pytest.raises(UserError, match=message):
        open_recording(tmp_path / "a.csv")


def test_the_span_is_limited_in_every_format(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros(1000))
    with pytest.raises(UserError, match="115.741 days, and the limit is 100"):
        open_recording(tmp_path / "a.npy", 1e-4)


def test_a_long_pause_within_the_limit_is_stepped_over(cli, tmp_path):
    (tmp_path / "a.csv").write_text(jumping(5e6))
    assert open_recording(tmp_path / "a.csv").stretches(0) == [(0, 400), (500_000_400, 500_000_500)]
    assert "--format csv" in cli("export", "a.csv", "--format", "bids").stderr
    cli("export", "a.csv", "--out", "b.csv")
    assert len((tmp_path / "b.csv").read_text().splitlines()) == 501


def test_a_wide_table_within_the_limit_is_read(tmp_path):
    values = np.random.default_rng(0).normal(size=(60, 1024)).round(2)
    np.savetxt(tmp_path / "a.csv", values, "%.2f", ",")
    np.testing.assert_array_equal(open_recording(tmp_path / "a.csv", 100).read(1023), values[:, -1])
