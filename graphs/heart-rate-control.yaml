# Hold a simulated mouse's heart 15 % below its resting rate.
version: 1
name: heart-rate-control
species: mouse
nodes:
  source: {use: subject, in: stim}
  # A real ECG:  source: {use: lsl, type: ECG}
  filter: {use: filter, in: source, band: [1 Hz, 250 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  rate: {use: heart_rate, in: beats}
  control:
    use: rate_control
    in: {rate: rate, stimulator: stim.log}
    drop: 15 %                # or a rate, as in  target: 450 bpm
    adjust: amplitude
    train: {amplitude: 2 mA, pulse_width: 500 us, frequency: 40 Hz, duration: 500 ms}   # the strongest that it may give
  stim:
    use: stimulator
    in: {commands: control, beats: beats}
    device: simulated
    limits: {amplitude: 2 mA, pulse_width: 1 ms, frequency: 50 Hz, train_length: 1 s}
    interlocks: {heart_rate_floor: 250 bpm}
  record: {use: recorder}
  view: {use: viewer}
