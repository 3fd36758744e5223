# Average the responses to single pulses at five currents, which takes under a minute.
version: 2
name: evoked
species: mouse
nodes:
  source: {use: subject, in: stim, artifact: 2 mV, evoked: 300 uV}
  # A real amplifier:  source: {use: lsl, type: EMG}
  clean:
    use: artifact
    in: {signal: source, stimuli: stim}
    window: 5 ms                  # ends before the response begins, or that would be cancelled too
  average:
    use: evoked
    in: {signal: clean, stimuli: stim}
    channel: EMG                  # a channel's name or type
    epoch: [-10 ms, 50 ms]
    reject: 2 mV
  protocol:
    use: protocol
    in: {stimulator: stim.log}    # so that it starts when the stimulator is armed
    train: {amplitude: 0.1 mA, pulse_width: 200 us, frequency: 2 Hz, pulses: 1}
    conditions:
      0.1 mA: {amplitude: 0.1 mA}
      0.3 mA: {amplitude: 0.3 mA}
      0.6 mA: {amplitude: 0.6 mA}
      1.2 mA: {amplitude: 1.2 mA}
      2 mA: {amplitude: 2 mA}
    order: random
    count: 20
    baseline: 2 s
    rest: 500 ms
  stim:
    use: stimulator
    in: protocol
    device: simulated
    limits:
      amplitude: 2 mA
      pulse_width: 500 us
      frequency: 10 Hz
      train_length: 1 s
      charge_per_phase: 0.5 uC
      total_charge: 1 mC
  record: {use: recorder}
  view: {use: viewer}
