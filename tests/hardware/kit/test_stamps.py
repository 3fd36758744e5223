"""On made-up blocks, whose samples hold their own true times."""

import numpy as np
import pytest

from pulsegate.hardware.kit.decoding import Samples, joined
from pulsegate.hardware.kit.stamps import DeviceStamps
from pulsegate.pipeline.timing.sample_clock import SampleClock, Timed

RATE, BLOCK = 800.0, 40


@pytest.mark.parametrize("fast", [0, 0.01])
def test_a_devices_own_stamps_place_a_lost_frame_and_may_start_again(fast):
    sent = np.delete((np.arange(16_000) / (RATE * (1 + fast))).reshape(-1, BLOCK), [100, 101], axis=0)
    given = np.where(sent[:, -1] < 15, sent[:, -1] + 1000, sent[:, -1]).tolist()
    arrivals = np.ceil(sent[:, -1] / 0.02875) * 0.02875  # at the next connection event
    clock, stamps = SampleClock(RATE, device=True), DeviceStamps(RATE)
    placed = [
        item
        for block, stamp, arrived in zip(sent, given, arrivals, strict=True)
        for item in clock.place(block, stamps.spread(Samples(block, stamp)), arrived)
        if isinstance(item, Timed)
    ]
    truth, times = (np.concatenate([getattr(block, part) for block in placed]) for part in ("data", "times"))
    assert np.flatnonzero(np.diff(times) > 1.5 / RATE).tolist() == [100 * BLOCK - 1]
    np.testing.assert_allclose(times[truth > 3], truth[truth > 3], atol=2e-3)
    kept = [*(pair for block in placed for pair in stamps.keep(block, 20.0)), *stamps.flush(20.0)]
    assert [stamp for _, event in kept for stamp in event["stamps"]] == given


def test_blocks_with_stamps_are_not_joined_since_one_may_be_missing_between_them():
    block = np.zeros((2, 1))
    assert [len(item.data) for item in joined([Samples(block), Samples(block)])] == [4]
    assert [item.device_time for item in joined([Samples(block, 1.0), Samples(block, 3.0)])] == [1.0, 3.0]
