"""`qrs`, `quality` and `p_wave` go by the samples' times, whatever rate the sender declares."""

import numpy as np
import pytest

from pulsegate import Signal, feed
from pulsegate.nodes.detection.p_wave import PWave
from pulsegate.nodes.detection.qrs import Qrs
from pulsegate.nodes.detection.quality import Quality
from tests.nodes.detection.synthetic_ecg import draw, rhythm

TRUE = rhythm(25)


@pytest.mark.parametrize(("declared", "true_rate", "wobble"), [(1000, 995, 0), (250, 255, 0), (5000, 5000, 0.002)])
def test_a_sender_off_its_declared_rate_loses_nothing(declared, true_rate, wobble):
    ecg = draw(TRUE, 25, true_rate)
    times = np.arange(len(ecg)) / true_rate
    signal = Signal(ecg, times + wobble * np.sin(20 * times))
    beats = feed(Qrs(), signal, rate=declared, chunk=200)["beats"]
    assert [beat.time for beat in beats] == pytest.approx(TRUE, abs=0.004)
    verdicts = feed(Quality(), {"signal": signal, "beats": beats}, rate=declared, chunk=200)["quality"]
    assert all(verdict["good"] for verdict in verdicts[5:])
    forecasts = feed(PWave(), {"signal": signal, "beats": beats}, rate=declared, chunk=200)["forecasts"]
    assert [forecast.time for forecast in forecasts[-12:]] == pytest.approx(TRUE[-12:], abs=0.01)
