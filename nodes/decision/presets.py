"""Named protocols, as a graph would write them. docs/stimulation.md says where each comes from."""

from typing import Any


def _vagus(
    amplitude: str = "0.5 mA", frequency: str = "20 Hz", width: str = "0.5 ms", shape: str = "monophasic"
) -> Any:
    train = {"amplitude": amplitude, "pulse_width": width, "frequency": frequency, "duration": "30 s"}
    return {"train": train | {"shape": shape, "polarity": "anodic"}, "rest": "5 min", "count": 5}


def _evoking(frequency: str, pulses: int) -> Any:
    train = {"amplitude": "40 nA", "pulse_width": "0.5 ms", "frequency": frequency, "duration": "60 s"}
    bursts = {"burst": {"pulses": pulses, "period": "1 s"}} if pulses > 1 else {}
    return {"train": train | bursts | {"shape": "monophasic", "polarity": "anodic", "sync": True}}


PRESETS: dict[str, dict[str, Any]] = {
    "A01": _vagus(),
    "A02": _vagus(amplitude="1 mA"),
    "A03": _vagus(shape="alternating"),
    "A04": _vagus(amplitude="1 mA", shape="alternating"),
    "A05": _vagus(frequency="10 Hz"),
    "A06": _vagus(frequency="40 Hz"),
    "A07": _vagus(width="1 ms"),
    "B01": _evoking("1 Hz", 1),
    "B02": _evoking("50 Hz", 5),
    "B03": _evoking("200 Hz", 5),
    "SPARC": {
        "train": {
            "amplitude": "1 mA",
            "pulse_width": "300 us",
            "gap": "10 us",
            "frequency": "111.111111 Hz",  # 9 ms apart
            "burst": {"pulses": 20, "period": "500 ms"},
            "duration": "60 s",
        }
    },
}
