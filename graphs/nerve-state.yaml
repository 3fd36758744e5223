# Stimulate only while the nerve says that the simulated bladder is full.
version: 2
name: nerve-state
nodes:
  source: {use: subject, in: stim, bladder: 30 s, artifact: 0.5 mV}
  # A real cuff, with a model of your own from `pulsegate train`:  source: {use: lsl, type: ENG}
  clean: {use: artifact, in: {signal: source, stimuli: stim}, window: 10 ms}
  activity: {use: features, in: clean, channel: ENG}    # to look at; the decoder works out its own
  state:
    use: decoder
    in: clean
    model: simulated-bladder      # or a file's path
    confidence: 90 %
    dwell: 300 ms
  gate:
    use: threshold_gate
    in: state
    state: full
    when: during                  # a train is cut short as soon as the state is anything else
    refractory: 200 ms
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 15 Hz, duration: 2 s}
  stim:
    use: stimulator
    in: gate
    device: simulated
    limits:
      amplitude: 1 mA
      pulse_width: 500 us
      frequency: 30 Hz
      train_length: 3 s
      charge_per_phase: 0.25 uC
      total_charge: 20 mC
  record: {use: recorder}
  view: {use: viewer}
