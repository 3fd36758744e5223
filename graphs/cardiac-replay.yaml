# Stimulate in time with a recorded ECG: --set source.path=FILE.
version: 1
name: cardiac-replay
species: human
nodes:
  source: {use: file}         # also takes channel and rate, where the file needs them
  # A live ECG:  source: {use: lsl, type: ECG}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  gate:
    use: cardiac_gate
    in: {beats: beats}
    offset: 150 ms            # from the R peak; zero or negative means: predict the next one
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, duration: 100 ms}
  stim: {use: stimulator, in: gate, device: simulated, limits: {amplitude: 2 mA}}
  record: {use: recorder}
  view: {use: viewer}
