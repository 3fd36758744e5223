# Gate Vienna's triphasic stimulator on the ECG of Vienna's MAX30001 board.
version: 2
name: device-vienna
species: human
nodes:
  source: {use: serial, port: virtual, format: max30001, rate: 500 Hz, header: 0xAAAA5555}
  # The real board, with your firmware's header:
  # source: {use: serial, port: /dev/ttyACM0, format: max30001, rate: 500 Hz, header: 0xAAAA5555}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  quality: {use: quality, in: {signal: filter, beats: beats}}
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality}
    offset: 200 ms
    train: {amplitude: 1 V, shape: triphasic, pulse_width: 500 us, frequency: 100 Hz, duration: 100 ms}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality, faults: source.faults}
    device: vienna
    port: virtual
    options: {pulse_width: 500 us, frequency: 100 Hz}    # as its firmware was built
    # The real stimulator, which has no timeout, with your firmware's values:
    # port: /dev/ttyACM1
    # options: {pulse_width: 500 us, frequency: 100 Hz, step: 1 mV, byte_order: big, allow_no_timeout: true}
    limits:
      amplitude: 2 V
      pulse_width: 1 ms
      frequency: 200 Hz
      train_length: 500 ms
      impedance: 1 kohm
      charge_per_phase: 3 uC
      duty_cycle: 50 %
      total_charge: 200 mC
    interlocks: {heart_rate_floor: 45 bpm, heart_rate_ceiling: 140 bpm, no_beats: 2 s}
  record: {use: recorder}
  view: {use: viewer}
