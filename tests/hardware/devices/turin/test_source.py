import pytest

from pulsegate.hardware.devices.turin.emulator import TurinEmulator
from pulsegate.hardware.devices.turin.source import Turin
from pulsegate.hardware.kit.bench import Bench
from pulsegate.pipeline.errors import SettingError
from tests.hardware.devices.rig import Source, tone, until


def test_it_is_started_over_ble_read_over_serial_and_stopped():
    with Bench(TurinEmulator()) as bench:
        node = Turin(port=bench.serial_port, control=bench.ble_port, channels=[8, 9, 12, 23], dialogue=[4, "PC"])
        with Source(node) as source:
            signal = source.more(3000)
        until(lambda: not bench.emulator.streaming)
    assert list(bench.emulator.heard)[:5] == ["stop", "r", "4", "PC", "start"]
    for column in range(4):
        assert tone(signal.data[-2000:, column], 10_000) == pytest.approx((200 * (column + 1), 100), rel=0.05)
    assert [channel.label for channel in source.caller.specs["signal"].channels] == ["ch8", "ch9", "ch12", "ch23"]


def test_the_emulator_brings_its_own_radio():
    with Source(Turin(port="virtual", channels=[8], signed=True)) as source:
        assert tone(source.more(2000).data[-2000:, 0], 10_000) == pytest.approx((200, 100), rel=0.05)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dialogue": ["s"]}, "command to stimulate"),
        ({"dialogue": ["4\ns"]}, "one line"),
        ({"channels": [8, 9, 10]}, "1, 2 or 4"),
        ({"control": "COM4"}, "needs 'ble:'"),
        ({"control": "ble:x", "port": "virtual"}, "brings its own"),
        ({"rate": "50 kHz"}, "more than 921600 baud"),
    ],
)
def test_settings_that_cant_work(settings, message):
    with pytest.raises((SettingError, ValueError), match=message):
        Turin(**{"port": "COM3", "channels": [8], **settings})
