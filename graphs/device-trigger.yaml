# Trigger a commercial stimulator in time with an ECG that an Arduino prints.
version: 2
name: device-trigger
species: human
nodes:
  source: {use: serial, port: virtual, rate: 250 Hz, channels: [ECG], unit: mV}
  # A real Arduino:  source: {use: serial, port: /dev/ttyACM0, baud: 115200, rate: 250 Hz, channels: [ECG]}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  quality: {use: quality, in: {signal: filter, beats: beats}}
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality}
    offset: 200 ms
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 10}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality, faults: source.faults}
    device: trigger
    port: virtual
    # A real trigger:  port: /dev/ttyUSB0    (with 'by: marker',  port: "lsl:triggers")
    options:
      by: byte                # or byte_then_zero for a box that latches, dtr, rts, marker
      plays: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 10}    # as set on the stimulator
    limits:
      amplitude: 2 mA
      pulse_width: 1 ms
      frequency: 200 Hz
      train_length: 500 ms
      charge_per_phase: 1 uC
      duty_cycle: 50 %
      total_charge: 50 mC
    interlocks: {heart_rate_floor: 45 bpm, heart_rate_ceiling: 140 bpm, no_beats: 2 s}
  record: {use: recorder}
  view: {use: viewer}
