import numpy as np
import pytest

from pulsegate.hardware.devices.madrid.emulator import MadridEmulator
from pulsegate.hardware.devices.madrid.source import Madrid
from pulsegate.hardware.kit.bench import Bench
from tests.hardware.devices.rig import Source


def test_samples_and_pulse_events_come_and_nothing_is_written():
    with Bench(MadridEmulator()) as bench, Source(Madrid(port="ble:ESP32S3", rate="2877 Hz")) as source:
        loaded = bench.emulator.parameters
        source.more(700)
        with bench.turn:
            bench.emulator.press(bench.now())
        source.until(lambda: len(source.sent["markers"]) == 30)
        signal = source.more(700)
        assert bench.emulator.parameters is loaded
    assert [event["value"] for event in source.sent["markers"]] == ["on", "off"] * 15
    assert signal.data.max(axis=0) == pytest.approx([1000, 400], rel=0.15)
    assert np.diff(signal.times).max() > 0.1  # it does not sample during a train
    assert source.node.status()["skipped_bytes"] == 0
