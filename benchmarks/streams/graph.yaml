# The cardiac loop on a sender of the virtual clock. Its `faults` stand in for a live run's supervisor.
# It has no `quality` and no interlocks, so that nothing but the source's doubt holds back a mistimed train.
version: 1
name: streams
nodes:
  source: {use: virtual_lsl, type: ECG, in: stim}
  beats: {use: qrs, in: source}
  gate:
    use: cardiac_gate
    in: {beats: beats}
    offset: 150 ms
    calibration: 8 s
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, duration: 100 ms}
  stim:
    use: stimulator
    in: {commands: gate, faults: source.faults, beats: null}
    device: simulated
