"""The `serial` node, and with it what all device sources share. Through pyserial, on ptys."""

import errno

import numpy as np
import pytest
import serial

from pulsegate.hardware.devices.text.emulator import TextEmulator
from pulsegate.hardware.devices.vienna.emulator import Max30001Emulator
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.emulator import Emulator
from pulsegate.nodes.acquisition.serial_source import Serial
from pulsegate.pipeline.errors import SettingError, UserError
from tests.hardware.devices.rig import Source

VIENNA = {"format": "max30001", "rate": "500 Hz", "header": 0xAAAA5555}


@pytest.mark.parametrize(
    ("settings", "peak", "delay"),
    [
        ({"rate": "500 Hz", "channels": ["ECG", "pleth"], "scale": 2.0, "delay": "5 ms"}, 2, 0.005),
        (VIENNA, 1, 0.0323),
        ({**VIENNA, "timestamps": True}, 1, 0.0323),
    ],
)
def test_text_and_frames_give_the_ecg(settings, peak, delay):
    with Source(Serial(port="virtual", **settings)) as source:
        signal = source.more(850)
    spec = source.caller.specs["signal"]
    assert [channel.type for channel in spec.channels] == ["ECG", "PPG"][: signal.data.shape[1]]
    assert (signal.data.max(), spec.delay) == pytest.approx((peak, delay), rel=0.02)
    assert np.median(np.diff(signal.times)) == pytest.approx(0.002, rel=0.25)


def test_garbage_and_unplugging_are_survived_and_marked():
    with Bench(Max30001Emulator(VIENNA["header"])) as bench, Source(Serial(port=bench.serial_port, **VIENNA)) as source:
        source.more(20)
        source.sent["faults"].clear()
        before = len(source.more(1))
        bench.send("", bytes(range(100)))
        source.until(lambda: source.fault("garbage")[-2:] == [True, False])
        assert np.diff(source.more(50).times[before - 1 :]).max() > 0.003
        bench.unplug()
        source.until(lambda: source.fault("disconnected") == [True])
        assert source.node.status()["note"] == "disconnected"
        bench.plug()
        source.until(lambda: source.fault("disconnected") == [True, False])
        signal = source.more(50)
    assert np.diff(signal.times).min() > 0
    assert np.abs(signal.data).max() < 1.1
    assert source.node.status()["skipped_bytes"] >= 100


def test_a_silent_port_is_a_fault_until_it_speaks():
    with Bench(Emulator()) as bench, Source(Serial(port=bench.serial_port, rate="100 Hz")) as source:
        source.caller.fire_timer(source.node.wake_at)
        assert source.fault("no data") == [True]
        bench.send("", b"\n1\n")
        source.until(lambda: source.fault("no data") == [True, False])


def test_a_wrong_rate_is_a_fault_that_names_the_true_one(caplog):
    with Bench(TextEmulator(200)) as bench, Source(Serial(port=bench.serial_port, rate="500 Hz")) as source:
        source.until(lambda: source.fault("wrong rate"))
    assert "Hz, not 500 Hz" in caplog.text


def test_a_restarted_source_keeps_a_fault_until_the_device_has_shown_it_to_be_over():
    source = Source(Serial(port="virtual", rate="100 Hz"), restarts=1)
    source.node.context.active_faults = frozenset({"source: disconnected", "source: wrong rate"})
    with source:
        assert (source.fault("disconnected"), source.fault("wrong rate")) == ([False], [])


def test_a_port_that_is_missing_or_forbidden_says_what_to_do(tmp_path, monkeypatch):
    node = Serial(port=str(tmp_path / "ttyACM9"), rate="100 Hz")
    with pytest.raises(UserError, match="no serial port .*ttyACM9.*pulsegate devices"):
        Source(node).caller.open()

    def refuse(port):
        raise serial.SerialException(errno.EACCES, "Permission denied")

    monkeypatch.setattr(serial.Serial, "open", refuse)  # root may open any file
    with pytest.raises(UserError, match="no permission.*usermod"):
        Source(node).caller.open()


def test_two_nodes_share_a_port_only_at_one_baud_rate():
    with Bench(TextEmulator(100)) as bench, Source(Serial(port=bench.serial_port, rate="100 Hz")) as source:
        with pytest.raises(UserError, match="another baud rate"):
            Source(Serial(port=bench.serial_port, rate="100 Hz", baud=9600)).caller.open()
        assert len(source.more(5)) >= 5


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"port": "ble:Uno"}, "port"),
        ({"format": "max30001"}, "header"),
        ({"header": 1}, "format"),
        ({"baud": 9600}, "rate"),
        ({"scale": 0.0}, "scale"),
        ({**VIENNA, "channels": ["a", "b"]}, "channels"),
    ],
)
def test_settings_that_cant_work(settings, key):
    with pytest.raises(SettingError, match=f"^{key}:"):
        Serial(**{"port": "virtual", "rate": "500 Hz", **settings})
