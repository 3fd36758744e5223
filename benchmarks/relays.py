"""The peers of the latency benchmark, each a program of its own: `python -m benchmarks.relays KIND IN OUT`."""

import sys

import pylsl

ORDER, CUTOFF = 4, 40.0
SAMPLES_A_BEAT = 214


def _ends(source: str, name: str) -> tuple[pylsl.StreamInlet, pylsl.StreamOutlet]:
    (info,) = pylsl.resolve_byprop("name", source, timeout=60)
    relayed = pylsl.StreamInfo(name, "Relay", 1, info.nominal_srate(), "double64", name)
    return pylsl.StreamInlet(info), pylsl.StreamOutlet(relayed)


def bare(source: str, name: str) -> None:
    inlet, outlet = _ends(source, name)
    while True:
        outlet.push_sample(*inlet.pull_sample())


def beats(source: str, name: str) -> None:
    """Passes on a numbered sample only as often as a detector finds a beat."""
    inlet, outlet = _ends(source, name)
    while True:
        sample, stamp = inlet.pull_sample()
        if sample[0] % SAMPLES_A_BEAT == 0:
            outlet.push_sample(sample, stamp)


def ezmsg(source: str, name: str) -> None:
    import ezmsg.core as ez
    from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
    from ezmsg.lsl.outlet import LSLOutletUnit
    from ezmsg.sigproc.butterworthfilter import ButterworthFilter

    inlet, outlet = LSLInletUnit(info=LSLInfo(name=source)), LSLOutletUnit(stream_name=name, stream_type="Relay")
    low_pass = ButterworthFilter(axis="time", order=ORDER, cutoff=CUTOFF, coef_type="sos")
    wires = (inlet.OUTPUT_SIGNAL, low_pass.INPUT_SIGNAL), (low_pass.OUTPUT_SIGNAL, outlet.INPUT_SIGNAL)
    ez.run(IN=inlet, FILTER=low_pass, OUT=outlet, connections=wires, force_single_process=True)


if __name__ == "__main__":
    {"bare": bare, "beats": beats, "ezmsg": ezmsg}[sys.argv[1]](*sys.argv[2:])
