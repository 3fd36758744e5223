# Stimulate in time with a recorded ECG, given with --set source.path=FILE.
version: 2
name: cardiac-replay
species: human
nodes:
  source: {use: file}         # also takes channel and rate, where the file needs them
  # A live ECG:  source: {use: lsl, type: ECG}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  quality: {use: quality, in: {signal: filter, beats: beats}}
  p_wave: {use: p_wave, in: {signal: filter, beats: beats}}     # sharpens the aim when beats are predicted
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality, forecasts: p_wave}
    offset: 150 ms            # from the R peak; zero or negative means: predict the next one
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, duration: 100 ms}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality}
    device: simulated
    limits:
      amplitude: 2 mA
      pulse_width: 1 ms
      frequency: 200 Hz
      train_length: 2 s
      electrode_area: 10 mm2        # your electrode's: it bounds the charge density
      duty_cycle: 50 %
      total_charge: 50 mC           # of the whole run
    interlocks: {heart_rate_rise: 50 %, poor_beats: 3}   # the floor and ceiling follow `species`, as a file may be of any
  record: {use: recorder}
  view: {use: viewer}
