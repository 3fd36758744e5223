"""For each built-in device, a train and the options with which it takes the conformance test."""

TRAIN = {"amplitude": "1 mA", "pulse_width": "200 us", "frequency": "20 Hz", "duration": "3 s"}
ONE_PULSE = {"amplitude": "1 mA", "pulse_width": "200 us", "frequency": "20 Hz", "pulses": 1}
MADRID = {
    "amplitude": "50 uA",
    "pulse_width": "500 us",
    "frequency": "20 Hz",
    "shape": "monophasic",
    "polarity": "anodic",
}
BUILT_IN = [
    ("simulated", TRAIN, {}),
    ("board", TRAIN, {}),
    ("board", TRAIN, {"output": "rhs2116"}),
    ("arduino", TRAIN, {"plays": ONE_PULSE, "sync": "pulse"}),
    ("arduino", TRAIN, {"plays": TRAIN}),
    ("trigger", TRAIN, {"plays": ONE_PULSE, "by": "byte_then_zero"}),
    ("vienna", TRAIN | {"amplitude": "1 V", "shape": "triphasic"}, {"pulse_width": "200 us", "frequency": "20 Hz"}),
    ("ucla", TRAIN, {}),
    ("madrid", MADRID | {"duration": "3 s"}, {"firmware": "strike"}),
    ("madrid", MADRID | {"pulses": 25, "burst": {"pulses": 5, "period": "1250 ms"}}, {"firmware": "visne"}),
    ("trigger", TRAIN, {"plays": TRAIN}),
    ("trigger", TRAIN, {"plays": ONE_PULSE}),
    ("trigger", TRAIN, {"plays": ONE_PULSE, "by": "dtr"}),
    ("pulse-pal", TRAIN, {"gain": "1 mA/V"}),
    ("pulse-pal", TRAIN | {"burst": {"pulses": 4, "period": "300 ms"}}, {"plays": ONE_PULSE, "output": 3}),
    ("pulse-pal", TRAIN, {"plays": TRAIN}),
    ("stimjim", TRAIN | {"gap": "50 us"}, {"channel": 1}),
    ("ni", TRAIN, {"plays": ONE_PULSE}),
    ("ni", TRAIN, {"gain": "1 mA/V", "rate": "20 kHz"}),
    *(("ds8r", TRAIN, {"trigger": {"device": by, "port": "virtual"}}) for by in ("arduino", "ni", "trigger")),
    ("am4100", TRAIN, {}),
    ("tvns", TRAIN, {}),
]
