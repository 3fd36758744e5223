import gzip
import json

import numpy as np
import pytest

from pulsegate.formats.readers import open_recording
from pulsegate.formats.recording import Marker
from pulsegate.pipeline.errors import SettingError, UserError

TIMES = np.arange(2000) / 100
PULSE = (np.sin(2 * np.pi * TIMES) + 0.4 * np.sin(4 * np.pi * TIMES)).round(3)
SIDECAR = {"SamplingFrequency": 100, "StartTime": -2.5, "Columns": ["cardiac", "respiratory"]}


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "set/sub-01/ses-a/func/sub-01_ses-a_task-rest_run-1_physio.tsv.gz"
    path.parent.mkdir(parents=True)
    path.write_bytes(gzip.compress("".join(f"{v}\t{'n/a' if i == 0 else i}\n" for i, v in enumerate(PULSE)).encode()))
    (tmp_path / "set/dataset_description.json").write_text("{}")
    (tmp_path / "set/task-rest_physio.json").write_text(json.dumps(SIDECAR | {"SamplingFrequency": 1}))
    return path


def test_the_nearest_sidecar_that_fits_wins(table, tmp_path):
    own = {"SamplingFrequency": 100, "respiratory": {"Units": "mV"}}
    (tmp_path / "set/sub-01/sub-01_physio.json").write_text(json.dumps(own))
    for unfit in (table.with_name("sub-01_task-rest_run-2_physio.json"), tmp_path / "physio.json"):
        unfit.write_text('{"SamplingFrequency": 7, "cardiac": {"Units": "V"}}')
    table.with_name("sub-01_ses-a_task-rest_events.tsv").write_text("onset\tduration\ttrial_type\n1\tn/a\t-5 mA\n")
    recording = open_recording(tmp_path / "set")
    assert [(c.label, c.unit, c.type, c.rate, c.samples) for c in recording.channels] == [
        ("cardiac", "", "PPG", 100, 2000),
        ("respiratory", "mV", "Respiration", 100, 2000),
    ]
    np.testing.assert_array_equal(recording.read_together([0, 1], 0, 2), [[0, np.nan], [PULSE[1], 1]])
    assert recording.markers == (Marker(3.5, "-5 mA"),)
    with pytest.raises(SettingError, match="100 Hz, not 50"):
        open_recording(table, 50)


def test_cardiac_with_sharp_waves_is_an_ecg(tmp_path, toy_ecg):
    np.savetxt(tmp_path / "physio.tsv.gz", toy_ecg[0][:5000], "%.3f")
    (tmp_path / "physio.json").write_text(json.dumps({"SamplingFrequency": toy_ecg[1], "Columns": ["cardiac"]}))
    assert open_recording(tmp_path / "physio.json").channels[0].type == "ECG"


@pytest.mark.parametrize(
    ("sidecar", "message"),
    [
        ('{"Columns": ["a"]}', "has 2 columns, and its .json sidecar names 1"),
        ('{"SamplingFrequency": "fast"}', 'SamplingFrequency as "fast"'),
        ('{\n"Columns": [a]}', "physio.json, line 2"),
    ],
)
def test_a_wrong_sidecar_is_named(table, sidecar, message):
    table.with_name("sub-01_physio.json").write_text(sidecar)
    with pytest.raises(UserError, match=message):
        open_recording(table)


def test_without_a_sidecar_it_is_a_table_that_needs_a_rate(table, tmp_path, caplog):
    (tmp_path / "set/task-rest_physio.json").unlink()
    assert open_recording(table, 100).channels[0].samples == 2000
    assert "no .json sidecar" in caplog.text


@pytest.mark.parametrize(("rows", "second"), [("1.5  0\n2.5  1\n", [0, 1]), ("1.5\t\n2.5\t1\n", [np.nan, 1])])
def test_spaces_for_tabs_and_an_empty_last_cell_are_not_blamed_on_the_sidecar(tmp_path, rows, second):
    (tmp_path / "sub-1_physio.json").write_text(json.dumps({"SamplingFrequency": 50, "Columns": ["a", "b"]}))
    (tmp_path / "sub-1_physio.tsv").write_text(rows)
    recording = open_recording(tmp_path / "sub-1_physio.tsv")
    np.testing.assert_array_equal(recording.read_together([0, 1]).T, [[1.5, 2.5], second])
