# The cardiac loop on a sender of the virtual clock. Its `faults` stand in for a live run's supervisor.
version: 1
name: streams
nodes:
  source: {use: virtual_lsl, type: ECG, in: stim}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz]}
  beats: {use: qrs, in: filter}
  quality: {use: quality, in: {signal: filter, beats: beats}}
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality}
    offset: 150 ms
    calibration: 8 s
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, duration: 100 ms}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality, faults: source.faults}
    device: simulated
