"""What a lab meets when it follows the comments of a `device-NAME` graph. `check` opens no port."""

import re
import sys
from pathlib import Path

import pytest

from pulsegate import graphs
from pulsegate.hardware.errors import DeviceError
from tests.hardware.devices.stepped import made

LSL = r"(?m)^  source: .*\n  # A real ECG:  (source: \{.*?\}) +and remove 'faults'.*"


def edited(name, *ports):
    text = (Path(graphs.__file__).parent / f"device-{name}.yaml").read_text(encoding="utf-8")
    text, changed = re.subn(LSL, r"  \1", text)
    if changed:
        text = text.replace(", faults: source.faults", "")
    for port in ports:
        text = text.replace("port: virtual", f"port: {port}", 1)
    assert "virtual" not in text
    return text.replace("allow_no_timeout: false", "allow_no_timeout: true")


@pytest.mark.parametrize(
    ("name", "ports"),
    [
        ("pulse-pal", ["COM93"]),
        ("stimjim", ["COM93"]),
        ("am4100", ["COM93"]),
        ("ds8r", ["ds8r", "COM93"]),
        ("ni", ["Dev9", "Dev9/ao0"]),
        ("tvns", ["COM95", "http://127.0.0.1:1/"]),
    ],
)
def test_the_comments_lead_to_a_valid_graph_with_room_for_a_measured_delay(name, ports, cli):
    Path("mine.yaml").write_text(edited(name, *ports), encoding="utf-8")
    result = cli("check", "mine.yaml", "--set", "stim.delay=5ms")
    assert result.returncode == 0, result.stderr
    assert "stim: REAL" in result.stdout


def test_a_missing_library_gives_the_command_for_this_python(monkeypatch):
    monkeypatch.setitem(sys.modules, "nidaqmx", None)
    monkeypatch.setattr(sys, "executable", "/lab/venv/bin/python")
    with pytest.raises(DeviceError, match=re.escape('`/lab/venv/bin/python -m pip install -e ".[devices]"`')):
        made("ni", "Dev9/ao0", gain="1 mA/V", allow_no_timeout=True).open(lambda: None)
