"""The `polar` and `ble_heart_rate` nodes, through bleak's client on a virtual radio."""

import numpy as np
import pytest
from bleak.exc import BleakError

from pulsegate.hardware.devices.heart_rate.codec import MEASUREMENT, Measurement, write_measurement
from pulsegate.hardware.devices.heart_rate.source import BleHeartRate
from pulsegate.hardware.devices.polar.emulator import PolarEmulator
from pulsegate.hardware.devices.polar.source import Polar
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.connection import Data
from pulsegate.hardware.links.ble_link import RADIO
from pulsegate.pipeline.errors import SettingError, UserError
from tests.hardware.devices.rig import Source, until


def test_the_ecg_is_started_survives_going_out_of_range_and_is_stopped():
    with Bench(PolarEmulator()) as bench:
        with Source(Polar(port="ble:Polar H10")) as source:
            source.more(146)
            bench.unplug()
            source.until(lambda: source.fault("disconnected") == [True])
            bench.emulator._sampling.since = None  # the strap forgets its stream with the connection
            bench.plug()
            source.until(lambda: source.fault("disconnected") == [True, False])
            signal = source.more(73)
        until(lambda: not bench.emulator.streaming)
    steps = np.diff(signal.times)
    assert 0.9 < signal.data.max() < 1.05
    assert np.median(steps) == pytest.approx(1 / 130, rel=0.011)
    assert steps.min() > 0 and steps.max() > 0.1
    assert source.caller.specs["signal"].block > 73 / 130


def test_a_sensor_that_refuses_says_why():
    with Bench(PolarEmulator()) as bench, Source(Polar(port=bench.ble_port)) as source:
        with bench.turn:
            bench.emulator.refuses, bench.emulator._sampling.since = 3, None
        with pytest.raises(UserError, match="won't start its ECG: it has no ECG"):
            source.until(lambda: False)


def test_a_strap_that_wont_pair_ends_the_source_with_the_cause():
    with Bench(PolarEmulator()) as bench:
        bench._radio.refuse_pairing()
        with pytest.raises(UserError, match="demands pairing, which failed"), Source(Polar(port="ble:Polar")) as source:
            source.until(lambda: False)


def test_no_adapter_and_a_port_of_the_wrong_kind_say_what_to_do(monkeypatch):
    def no_adapter(*arguments, **options):
        raise BleakError("No Bluetooth adapters found.")

    monkeypatch.setattr(RADIO, "scanner", no_adapter)
    with pytest.raises(UserError, match="Bluetooth is not available.*Plug in an adapter"):
        Source(Polar(port="ble:Polar")).caller.open()
    with pytest.raises(SettingError, match="needs 'ble:'"):
        Polar(port="/dev/ttyACM0")


def test_the_heart_rate_service_gives_beats_that_no_gate_aims_at():
    with Source(BleHeartRate(port="virtual")) as source:
        source.until(lambda: source.sent["beats"])
        source.node.connection.bench.emulator.contact = False
        source.until(lambda: source.fault("no skin contact") == [True])
    assert all(beat["late"] and beat.time <= beat.known for beat in source.sent["beats"])
    assert source.sent["rate"][0]["bpm"] == 72


def test_beats_keep_their_intervals_converge_on_their_times_and_break_at_a_lost_report():
    intervals = np.round(np.random.default_rng(0).uniform(0.7, 0.95, 500) * 1024) / 1024
    truth = np.cumsum(intervals)
    with Source(BleHeartRate(port="virtual")) as source:
        beats = []
        for second in [*range(1, 380), *range(381, 390)]:
            report = Measurement(70, tuple(intervals[(truth > second - 1) & (truth <= second)]))
            sent = source.node.on_data(Data(write_measurement(report), second, MEASUREMENT), second)
            beats += [event for port, event in sent if port == "beats"]
    count = (truth <= 379).sum()
    times = np.array([beat.time for beat in beats[:count]])
    errors = np.sort(np.abs(np.diff(times) / intervals[1:count] - 1))
    assert errors[-5] < 0.0051 and errors[-1] < 0.05  # a beat that would come after its own report is pulled in
    np.testing.assert_allclose(times[-50:], truth[count - 50 : count], atol=0.05)
    assert all(beat.time <= beat.known for beat in beats)
    assert [i for i, beat in enumerate(beats) if beat["interval"] is None] == [0, count]
