# Gate on the ECG of an OpenBCI Cyton, or of any other board that BrainFlow supports.
version: 2
name: device-brainflow
species: human
nodes:
  source:
    use: brainflow
    board: cyton
    port: virtual                   # the real one: /dev/ttyUSB0 or COM3
    channels: {ECG: 1}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  quality: {use: quality, in: {signal: filter, beats: beats}}
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality}
    offset: 200 ms
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 10}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality, faults: source.faults}
    device: simulated
    limits:
      amplitude: 2 mA
      pulse_width: 1 ms
      frequency: 200 Hz
      train_length: 500 ms
      electrode_area: 10 mm2        # your electrode's: it bounds the charge density
      duty_cycle: 50 %
      total_charge: 50 mC           # of the whole run
    interlocks: {heart_rate_floor: 45 bpm, heart_rate_ceiling: 140 bpm, no_beats: 2 s}
  record: {use: recorder}
  view: {use: viewer}
