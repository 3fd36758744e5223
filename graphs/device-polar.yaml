# Gate on the ECG of a Polar H10, which comes so late that each beat is predicted.
version: 2
name: device-polar
species: human
nodes:
  source: {use: polar, port: virtual}
  # The real strap:  source: {use: polar, port: "ble:Polar H10"}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  quality: {use: quality, in: {signal: filter, beats: beats}}
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality}
    offset: 150 ms
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, duration: 100 ms}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality, faults: source.faults}
    device: simulated
    limits:
      amplitude: 2 mA
      pulse_width: 1 ms
      frequency: 200 Hz
      train_length: 2 s
      charge_per_phase: 1 uC
      duty_cycle: 50 %
      total_charge: 50 mC
    interlocks: {heart_rate_floor: 45 bpm, heart_rate_ceiling: 140 bpm, no_beats: 2 s}
  record: {use: recorder}
  view: {use: viewer}
