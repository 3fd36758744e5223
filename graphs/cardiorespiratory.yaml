# Stimulate in systole, but only during expiration.
version: 1
name: cardiorespiratory
species: human
nodes:
  source: {use: subject, in: stim}
  # A real amplifier with an ECG and a respiration channel:  source: {use: lsl, name: MyAmplifier}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  quality: {use: quality, in: {signal: filter, beats: beats}}
  breaths: {use: breath, in: source, sensor: belt}
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality, breaths: breaths}
    offset: systole
    breath: expiration
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, duration: 100 ms}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality}
    device: simulated
    limits: {amplitude: 2 mA, pulse_width: 1 ms, frequency: 200 Hz, train_length: 2 s}
  record: {use: recorder}
  view: {use: viewer}
