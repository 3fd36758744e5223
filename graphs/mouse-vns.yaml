# Vagus nerve stimulation of a simulated mouse by protocol A01. It ends by itself after 28.5 minutes.
version: 2
name: mouse-vns
species: mouse
nodes:
  source: {use: subject, in: stim, artifact: 10 mV}   # each pulse is ten times the R wave
  # A real ECG:  source: {use: lsl, type: ECG}
  clean: {use: artifact, in: {signal: source, stimuli: stim}}
  filter: {use: filter, in: clean, band: [1 Hz, 250 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  quality: {use: quality, in: {signal: filter, beats: beats}}
  rate: {use: heart_rate, in: beats}
  protocol:
    use: protocol
    in: {stimulator: stim.log}    # so that it starts when the stimulator is armed
    preset: A01                   # five trains of 30 s at 20 Hz, 0.5 mA, 0.5 ms, each followed by 5 min of rest
    baseline: 1 min
  stim:
    use: stimulator
    in: {commands: protocol, beats: beats, quality: quality}
    device: simulated
    limits:
      amplitude: 1 mA
      pulse_width: 1 ms
      frequency: 50 Hz
      train_length: 60 s
      charge_per_phase: 0.5 uC
      allow_unbalanced: true        # the A presets are monophasic
      net_charge: 300 uC            # of one train
      total_charge: 3 mC            # of the whole run
    interlocks: {heart_rate_floor: 250 bpm, heart_rate_ceiling: 800 bpm, no_beats: 400 ms}
  record: {use: recorder}
  view: {use: viewer}
