import numpy as np
import pytest

from pulsegate import Context
from pulsegate.hardware.devices.arduino.emulator import ArduinoEmulator
from pulsegate.hardware.devices.arduino.source import Arduino
from pulsegate.pipeline.caller import NodeCaller
from tests.hardware.devices.arduino.rig import Rig, train
from tests.hardware.devices.rig import keep_armed
from tests.running import wait_until

CHANNELS = {"Load": {"pin": "A2", "zero": "2.5 V", "unit": "mA"}, "ECG": {"pin": "A0", "zero": "2.5 V", "scale": 2.0}}


class Both(Rig):
    """With a source on the same board."""

    def __init__(self):
        super().__init__(lambda plays: ArduinoEmulator(plays, drift=0.005), plays=self.PULSE)
        self.node, self.sent = Arduino(port="virtual", channels=CHANNELS), {"signal": [], "faults": [], "edges": []}
        self.node._endpoint = self.device._endpoint
        self.source = NodeCaller(self.node, Context(live=True), lambda port, chunk: self.sent[port].append(chunk))
        self.source.describe()
        self.source.open()

    PULSE = {"amplitude": "1 mA", "pulse_width": "3 ms", "frequency": "50 Hz", "pulses": 1}

    def record(self, seconds):
        for _ in range(round(seconds / 0.004)):
            self.source.fire_timer(self.now)
            self.run(0.004)
        return (np.concatenate([getattr(chunk, part) for chunk in self.sent["signal"]]) for part in ("data", "times"))


def test_samples_edges_and_triggers_are_on_one_clock():
    rig = Both().arm()
    onset = rig.schedule(train(pulse_width="3 ms", frequency="50 Hz"), 0.3)
    data, times = rig.record(1.0)
    assert np.diff(times) == pytest.approx(0.001 / 1.005, rel=0.021)
    assert (data[:, 0].min(), data[:, 1].max()) == pytest.approx((-1, 2), abs=0.03)
    edges = np.array([event.time for event in rig.sent["edges"]])
    assert edges == pytest.approx(onset + 0.02 * np.arange(5), abs=0.0003)
    assert times[1:][np.diff(data[:, 0]) < -0.9][::2] - edges == pytest.approx([0.0005] * 5, abs=0.0006)
    assert [channel.type for channel in rig.source.specs["signal"].channels] == ["", "ECG"]
    rig.source.close(rig.now)
    rig.run(0.05)
    assert not rig.board.status.inputs


def test_lost_blocks_and_a_reset_leave_gaps_of_their_true_length():
    rig = Both().arm()
    rig.record(0.1)
    with rig.losing():
        rig.run(0.02, polled=False)
    rig.record(0.1)
    rig.uno.reset(rig.now)
    _, times = rig.record(3.0)
    steps = np.diff(times)
    assert steps[steps > 0.0015] == pytest.approx([0.021, 2.65], rel=0.05)
    assert times[-1] == pytest.approx(rig.now, abs=0.015)


@pytest.mark.slow
def test_the_shipped_graph_delivers_trains_that_the_sync_output_confirms(start):
    run = start("device-arduino", "--no-viewer")
    wait_until(lambda: keep_armed(run)["stimuli"] >= 2, "two trains")
    assert run.stop() == 0, run.output
    assert len(run.streams()["source.edges"]["time_stamps"]) >= 10
