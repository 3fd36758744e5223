# Record the simulated bladder's nerve and its true states, with and without stimulation, to train a decoder on.
# The shipped model simulated-bladder is made by:
#   pulsegate run nerve-training --offline --out bladder
#   pulsegate train bladder --channel clean/Nerve --labels source.states \
#     --band 300Hz-700Hz --band 800Hz-2200Hz --out simulated-bladder.json
version: 2
name: nerve-training
nodes:
  source: {use: subject, in: stim, bladder: 20 s, artifact: 0.5 mV, seed: 1}
  # A real cuff, whose states you label yourself:  source: {use: lsl, type: ENG}
  clean: {use: artifact, in: {signal: source, stimuli: stim}, window: 10 ms}
  protocol:
    use: protocol
    in: {stimulator: stim.log}
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 15 Hz, duration: 2 s}
    baseline: 3 s
    rest: 3 s
    count: 24
  stim:
    use: stimulator
    in: protocol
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
