# Hold a simulated mouse's heart 15 % below its resting rate.
version: 2
name: heart-rate-control
species: mouse
nodes:
  source: {use: subject, in: stim}
  # A real ECG:  source: {use: lsl, type: ECG}
  clean: {use: artifact, in: {signal: source, stimuli: stim}}
  filter: {use: filter, in: clean, band: [1 Hz, 250 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  quality: {use: quality, in: {signal: filter, beats: beats}}
  rate: {use: heart_rate, in: beats}
  control:
    use: rate_control
    in: {rate: rate, stimulator: stim.log}
    drop: 15 %                # or a rate, as in  target: 450 bpm
    adjust: amplitude
    train: {amplitude: 2 mA, pulse_width: 500 us, frequency: 40 Hz, duration: 500 ms}   # the strongest that it may give
  stim:
    use: stimulator
    in: {commands: control, beats: beats, quality: quality}
    device: simulated
    limits:
      amplitude: 2 mA
      pulse_width: 1 ms
      frequency: 50 Hz
      train_length: 1 s
      charge_per_phase: 1 uC
      total_charge: 100 mC          # of the whole run: 40 min of the strongest train
    interlocks: {heart_rate_floor: 250 bpm, heart_rate_ceiling: 800 bpm, no_beats: 400 ms}
  record: {use: recorder}
  view: {use: viewer}
