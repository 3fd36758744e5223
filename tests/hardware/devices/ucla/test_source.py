import numpy as np
import pytest

from pulsegate.hardware.devices.ucla.emulator import UclaEmulator
from pulsegate.hardware.devices.ucla.source import Ucla
from pulsegate.hardware.kit.bench import Bench
from tests.hardware.devices.rig import Source, tone, until


def test_it_is_started_finds_the_samples_again_after_a_stray_byte_and_is_stopped():
    with Bench(UclaEmulator()) as bench:
        with Source(Ucla(port=bench.serial_port)) as source:
            source.more(1000)
            bench.send("", b"\x55")
            source.until(lambda: source.fault("garbage")[-2:] == [True, False])
            signal = source.more(4000)
        until(lambda: not bench.emulator.streaming)
    assert tone(signal.data[-3125:, 0], 15625) == pytest.approx((200, 100), rel=0.05)
    assert source.node.spec().rate == 15625
    assert np.all(np.diff(signal.times) > 0)  # their spacing is tested on a virtual clock, with the kit's source
    assert not bench.emulator.trains
