import sys
import time

import numpy as np
import pytest

from pulsegate.hardware.device import Ended, Fault
from pulsegate.hardware.devices.ni.source import Ni
from pulsegate.hardware.errors import DeviceError
from pulsegate.pipeline.errors import SettingError, UserError
from tests.hardware.devices.rig import Source, driver, until
from tests.hardware.devices.stepped import TRAIN, made, stepped, train

GAIN = {"gain": "1 mA/V"}
PLAYS = {"plays": TRAIN | {"pulses": 1}}


def given(device, stimulus):
    """The reports, up to the train's end."""
    device.tolerance, reports = 60, []
    device.schedule("train", stimulus, time.monotonic() + 0.05, time.monotonic())
    until(lambda: reports.extend(device.poll(time.monotonic())) or any(isinstance(one, Ended) for one in reports))
    return reports


@pytest.mark.parametrize(("port", "options", "volts"), [("Dev1/ctr0", PLAYS, 5), ("Dev1/ao0", GAIN, 1)])
def test_nis_client_plays_a_finite_train_and_leaves_no_task(stand_in, port, options, volts):
    with driver("ni", port, server=stand_in.server, allow_no_timeout=True, **options) as device:
        assert given(device, train())[-1].pulses == 5
    times, levels = zip(*stand_in.card.output.until(np.inf), strict=True)
    assert (np.diff(times), levels) == (pytest.approx([0.04] * 4), pytest.approx([volts] * 5, abs=1e-3))
    assert not stand_in.tasks


def test_the_rescue_ends_a_dead_clients_task_and_zeroes_the_output(stand_in):
    stand_in.tasks["pulsegate Dev1 ao0"] = {"inputs": []}
    stand_in.card.set_waveform("Dev1/ao0", 1000, np.ones(10))
    stand_in.card.start()
    made("ni", "Dev1/ao0", server=stand_in.server, allow_no_timeout=True, **GAIN).rescue()
    assert (stand_in.card.volts(), stand_in.tasks) == (0, {})


def test_a_card_without_clocked_output_is_a_fault_in_nis_words(stand_in):
    stand_in.card.has_clocked_output = False
    with driver("ni", "Dev1/ao0", server=stand_in.server, allow_no_timeout=True, **GAIN) as device:
        assert any(isinstance(one, Fault) and "no sample clock" in one.reason for one in given(device, train()))


def test_nis_client_reads_each_input_under_its_label(stand_in):
    channels = {"Belt": {"pin": "ai1", "scale": 10.0}, "Flat": {"pin": "ai5", "zero": "2 V"}}
    with Source(Ni(port="Dev1", server=stand_in.server, channels=channels)) as source:
        signal = source.more(300)
    assert set(signal.data[:, 1]) == {-2}
    assert np.ptp(signal.data[:, 0]) > 0.2
    assert np.abs(np.diff(signal.data[:, 0])).max() < 0.2
    assert not stand_in.tasks


def test_a_waveform_has_its_ramp_and_polarity_and_ends_at_zero():
    with stepped("ni", gain="0.5 mA/V") as rig:
        rig.give(ramp_up="80 ms", gap="50 us")
        rig.run(1, lambda: rig.started())
        volts = rig.emulator._waveform
        assert volts[[0, 19, 22, 25, 44, 45, 4000, -1]] == pytest.approx([-1, -1, 0, 1, 1, 0, -2, 0], abs=1e-3)
        assert volts.sum() == pytest.approx(0, abs=1e-9)


def test_an_output_that_is_stopped_within_a_pulse_is_zeroed():
    with stepped("ni", **GAIN) as rig:
        rig.give(pulse_width="20 ms", shape="monophasic")
        rig.run(1, lambda: rig.started())
        rig.run(0.005)
        assert rig.emulator.volts() < -0.9
        rig.device.cancel("train", "cancelled", rig.now)
        assert rig.emulator.volts() == 0


def test_a_rate_that_the_card_cannot_make_is_refused():
    with pytest.raises(UserError, match="makes 229885 Hz"), Source(Ni(port="virtual", rate="231 kHz")):
        pass


@pytest.mark.parametrize(
    ("port", "options", "why"),
    [
        ("Dev1", GAIN, "Dev1/ao0"),
        ("Dev1/ao0:1", GAIN, "NI MAX"),
        ("Dev1/ctr0", GAIN, "only triggers"),
        ("Dev1/ao0", GAIN | {"rate": "44.1 kHz"}, "whole microseconds"),
        ("Dev1/ao0", GAIN | {"server": "rig"}, "host and port"),
    ],
)
def test_settings_that_cannot_be_right_are_refused(port, options, why):
    with pytest.raises(SettingError, match=why):
        made("ni", port, allow_no_timeout=True, **options)


def test_a_missing_library_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "nidaqmx", None)
    with (
        pytest.raises(DeviceError, match=r'pip install -e "\.\[devices\]"'),
        driver("ni", "Dev1/ao0", allow_no_timeout=True, **GAIN),
    ):
        pass
