# Gate on beats from another program. Start it first:  python outside_detector.py outside-detector/filter
version: 1
name: outside-detector
species: human
nodes:
  source: {use: subject, in: stim}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: lsl, name: outside-beats, events: beats}
  gate:
    use: cardiac_gate
    in: {beats: beats}
    offset: 150 ms
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, duration: 100 ms}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats}    # wired here too, so that stimulation is held if the detector falls silent
    device: simulated
    limits: {amplitude: 2 mA, pulse_width: 1 ms, frequency: 200 Hz, train_length: 2 s}
  record: {use: recorder}
  view: {use: viewer}
