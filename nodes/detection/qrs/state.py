"""The QRS detector's memory: one record, so that a call to the kernel has few arguments and allocates nothing.

Positions and lengths count working samples, which are the input's samples averaged in groups of `group`.
"""

import json
import math
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import register_jitable

from pulsegate.nodes.species import Physiology

State = Any  # a record of LAYOUT

# For what the kernel calls. It compiles sooner than njit, which makes a version for each constant argument.
# None of these is called from C or allocates, so the wrappers and the counting of references are left out.
OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
compiled = register_jitable(**OPTIONS)

HISTORY = 1024  # working samples kept; a power of two
WRAP = HISTORY - 1
PEAKS = 256  # peaks kept for the search; a power of two
TEMPLATES = 4
SHAPE = 20  # slopes in a shape, half of them before the peak
EARLY_SHAPE = 13  # those that are known as soon as the peak is
ONSET = 12  # those that are known a glimpse after the summit
OUTBOX = 2 * PEAKS
HELD = 8  # unclear beats that can wait for a clear one

# The two networks. The first judges a peak as soon as it is filed, and the second also sees what came after it.
PROMPT, HINDSIGHT = range(2)
PROMPT_FEATURES, FEATURES = 88, 116
WIDE, NARROW = 64, 24  # units in the hidden layers
WEIGHTS = Path(__file__).with_name("weights.json")
LAYERS = {
    "wide": (WIDE, FEATURES),
    "wide_bias": (WIDE,),
    "narrow": (NARROW, WIDE),
    "narrow_bias": (NARROW,),
    "last": (1, NARROW),
    "last_bias": (1,),
}

# How far a filed peak has got, and what speaks against it.
PASSED_OVER, JUDGED, PENDING, REVIEWED = range(4)
SOUND, STEP, SPIKE = range(3)

# For a human; other species scale them.
LEAST_WORKING_RATE = 250.0
LOW_PASS = 30.0
REACH = 0.024
GLIMPSE = 0.018
AFTERMATH = 0.36

MAINS_WIDTH = 2.0  # of each notch, in Hz

_FLOATS = (
    "rate",
    "second",  # as long for this species as a second is for a human
    "lag",  # of the low-pass
    *("refractory", "longest", "resting"),  # intervals of the species
    *("offset", "previous", "total", "held_time"),  # of the input: first and last value, sum and start of the group
    *("before", "latest", "running"),  # the last two bends, and their recent mean
    *("peak_at", "peak_height", "peak_merit", "peak_time"),  # the open peak, which a better extreme may yet replace
    "peak_summit",  # where the signal itself turns
    *("onset_height", "onset_rise"),  # of the beats that `onset` is learnt from: their bend, and half their upstroke
    *("level", "breadth", "p_height"),  # usual sizes: of a beat's bend, of its whole swing, of its P wave's bend
    "background",  # mean bend between beats
    *("interval", "irregularity"),
    "trust",  # clear beats raise it and unclear ones lower it; the lock is lost at zero
    *("last_at", "last_time", "last_height", "last_activity"),  # the last beat
    *("follower", "overshadowed"),  # the tallest extreme just after it, and how often that has been the taller
    "due_at",
)
_INTEGERS = (
    *("group", "reach", "glimpse", "settle"),
    "patience",  # input samples that may be missing in a row and be bridged
    *("count", "summed", "missing", "blind_until"),
    *("peak_open", "peak_taken", "peak_glimpsed"),
    *("peaks", "reviewed"),  # how many have been filed, and how many of those are past their second look
    "p_waves",  # how many `p_shape` is learnt from
    "lessons",  # how often the templates have been learnt from nothing
    *("best", "spare"),  # the peak that waits for a better, and the one kept for looking back; -1 for none
    "locked",
    "broken",  # samples were lost since the last beat
    *("sent", "held"),  # rows in `outbox` and in `waiting`
)
# numba checks only the kernel's own file before it reuses a cached kernel. This field makes it notice the others.
_SOURCES = [path for path in sorted(Path(__file__).parent.glob("*.py")) if path.stem not in ("node", "leads")]
_VERSION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))

LAYOUT = np.dtype(
    [
        *((name, "f8") for name in _FLOATS),
        *((name, "i8") for name in _INTEGERS),
        (f"version_{_VERSION}", "i8"),
        ("sections", "f8", (3, 5)),  # two mains notches and the low-pass: b0, b1, b2, a1, a2
        ("delays", "f8", 6),
        ("smooth", "f8", HISTORY),
        ("times", "f8", HISTORY),
        ("activity", "f8", HISTORY),  # running sum of the size of the bend
        ("shape", "f8", SHAPE),
        ("templates", "f8", (TEMPLATES, SHAPE)),
        ("template_heights", "f8", TEMPLATES),
        ("template_weights", "f8", TEMPLATES),
        ("p_shape", "f8", SHAPE),
        ("onset", "f8", ONSET),
        *((name, "f4", (2, *shape)) for name, shape in LAYERS.items()),
        ("wide_units", "f4", WIDE),
        # The filed peaks. A step is the share of the swing that the signal doesn't come back from.
        ("shapes", "f8", (PEAKS, SHAPE)),
        *((name, "f8", PEAKS) for name in ("positions", "moments", "heights", "breadths", "steps", "likenesses")),
        ("activity_before", "f8", PEAKS),
        ("activity_after", "f8", PEAKS),
        ("features", "f4", (PEAKS, FEATURES)),
        ("scales", "f8", PEAKS),  # one over the height, with the peak's sign
        ("odds", "f8", PEAKS),  # the log odds of a beat, by the last network that judged it
        *((name, "i8", PEAKS) for name in ("chain", "stages", "flaws", "is_beat", "is_suspect")),
        ("outbox", "f8", (OUTBOX, 6)),  # time, known, late, interval (0 if there is none), clarity, lessons
        ("waiting", "f8", (HELD, 2)),  # time, interval
    ],
    align=True,
)


def new_state(rate: float, physiology: Physiology) -> np.ndarray:
    """An array of one record, set up for this sampling rate and species."""
    states = np.zeros(1, LAYOUT)
    state = states[0]
    state["group"] = group = max(1, int(rate * physiology.time_scale / LEAST_WORKING_RATE))
    state["rate"] = rate = rate / group
    state["second"] = second = rate * physiology.time_scale
    state["reach"] = max(1, round(REACH * second))
    state["glimpse"] = max(1, int(GLIMPSE * second))
    state["settle"] = math.ceil(state["reach"] * 7 / 3)
    state["refractory"] = 0.8 * physiology.shortest_interval * rate
    state["longest"] = physiology.longest_interval * rate
    state["resting"] = state["interval"] = physiology.resting_interval * rate
    cut_off = min(LOW_PASS / second, 0.35)
    state["sections"] = [_notch(50, rate), _notch(60, rate), _low_pass(cut_off)]
    state["lag"] = 1.1 / (math.sqrt(2) * math.tan(math.pi * cut_off))
    state["patience"] = state["reach"] * group // 2
    state["missing"] = state["patience"] + 1  # the first sample starts the filters, as after a dropout
    state["best"] = state["spare"] = -1
    state["last_height"] = state["onset_rise"] = math.inf
    state["last_at"] = state["last_time"] = -1e12
    for name, values in _weights().items():
        state[name] = values
    return states


@cache
def _weights() -> dict[str, np.ndarray]:
    """As benchmarks/qrs_training wrote them."""
    layers = json.loads(WEIGHTS.read_text())
    return {name: np.array(layers[name], np.float32) for name in LAYERS}


def _notch(mains: float, rate: float) -> list[float]:
    if mains > 0.495 * rate:
        return [1, 0, 1, 0, 1]  # passes everything
    gain = 1 / (1 + math.tan(math.pi * MAINS_WIDTH / rate))
    middle = -2 * gain * math.cos(2 * math.pi * mains / rate)
    return [gain, middle, gain, middle, 2 * gain - 1]


def _low_pass(cycles_per_sample: float) -> list[float]:
    """Second-order Butterworth."""
    k = math.tan(math.pi * cycles_per_sample)
    norm = 1 / (1 + math.sqrt(2) * k + k * k)
    gain = k * k * norm
    return [gain, 2 * gain, gain, 2 * (k * k - 1) * norm, (1 - math.sqrt(2) * k + k * k) * norm]
