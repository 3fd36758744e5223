"""Runs second-order sections sample by sample."""

import numba
import numpy as np

from pulsegate.pipeline.streams import Array


@numba.njit(cache=True, nogil=True)
def run_sections(sections: Array, settled: Array, state: Array, data: Array, out: Array) -> None:
    """`state[channel, section]` is NaN where the channel must start afresh, which it does as if its next value
    had always been there (`settled` is the state for a constant 1), so that an offset causes no ringing.
    """
    for i in range(data.shape[0]):
        for channel in range(data.shape[1]):
            value = data[i, channel]
            if not np.isfinite(value):
                state[channel, 0, 0] = out[i, channel] = np.nan
                continue
            if not np.isfinite(state[channel, 0, 0]):
                for s in range(len(sections)):
                    state[channel, s, 0] = settled[s, 0] * value
                    state[channel, s, 1] = settled[s, 1] * value
            for s in range(len(sections)):
                result = sections[s, 0] * value + state[channel, s, 0]
                if abs(result) < 1e-200:  # a flat line would decay into subnormal numbers, which are slow
                    result = 0.0
                state[channel, s, 0] = sections[s, 1] * value - sections[s, 4] * result + state[channel, s, 1]
                state[channel, s, 1] = sections[s, 2] * value - sections[s, 5] * result
                value = result
            out[i, channel] = value
