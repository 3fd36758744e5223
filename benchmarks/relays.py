"""The peers of the latency benchmark, each a program of its own: `python -m benchmarks.relays bare|ezmsg IN OUT`."""

import sys

import pylsl

ORDER, CUTOFF = 4, 40.0


def bare(source: str, name: str) -> None:
    (info,) = pylsl.resolve_byprop("name", source, timeout=60)
    inlet = pylsl.StreamInlet(info)
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Relay", 1, info.nominal_srate(), "double64", name))
    while True:
        outlet.push_sample(*inlet.pull_sample())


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
    {"bare": bare, "ezmsg": ezmsg}[sys.argv[1]](*sys.argv[2:])
