# Record a mouse through Madrid's board, and load the trains that its button starts.
version: 2
name: device-madrid
species: mouse
nodes:
  source: {use: madrid, port: virtual, rate: 2877 Hz}
  # The real board:  source: {use: madrid, port: "ble:ESP32S3_BLE", rate: 2877 Hz}
  protocol:
    use: protocol
    in: {stimulator: stim.log}
    preset: B02               # once a second, five pulses
    train: {amplitude: 5 uA, duration: 10 s}
    baseline: 3 s
    rest: 20 s                # a loaded train waits for the button until the next is due; the emulator presses it
    count: 5
  stim:
    use: stimulator
    in: {commands: protocol}  # nothing from the source: loading a train stalls its signal, which would cancel the train
    device: madrid
    port: virtual
    options: {firmware: visne}
    # The real board, which goes on without its host:
    # port: "ble:ESP32S3_BLE"
    # options: {firmware: visne, allow_no_timeout: true}
    limits:
      amplitude: 10 uA
      pulse_width: 1 ms
      frequency: 50 Hz
      train_length: 60 s
      allow_unbalanced: true
      charge_per_phase: 0.01 uC
      net_charge: 3 uC
      total_charge: 20 uC
  record: {use: recorder}
  view: {use: viewer}
