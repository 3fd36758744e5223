# Stimulate by the clock while a Bluetooth heart-rate sensor guards against a slow heart.
version: 2
name: device-heart-rate
species: human
nodes:
  source: {use: ble_heart_rate, port: virtual}
  # A real sensor:  source: {use: ble_heart_rate, port: "ble:Polar H10"}
  protocol:
    use: protocol
    in: {stimulator: stim.log}
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 25 Hz, duration: 5 s}
    baseline: 10 s
    rest: 10 s
    count: 20
  stim:
    use: stimulator
    in: {commands: protocol, beats: source, faults: source.faults}
    device: simulated
    limits:
      amplitude: 2 mA
      pulse_width: 1 ms
      frequency: 50 Hz
      train_length: 10 s
      charge_per_phase: 1 uC
      duty_cycle: 50 %
      total_charge: 5 mC
    interlocks: {heart_rate_floor: 45 bpm, heart_rate_ceiling: 140 bpm, no_beats: 3 s}   # beats come once a second
  record: {use: recorder}
  view: {use: viewer}
