# Record an ECG with an Arduino, and have the same board trigger a commercial stimulator in time with it.
version: 2
name: device-arduino
species: human
nodes:
  source:
    use: arduino
    port: virtual             # the real board: /dev/ttyACM0 or COM3, here and under stim
    rate: 1 kHz
    channels:
      ECG: {pin: A0, zero: 2.5 V, unit: mV}     # after a gain of 1000, so one volt is 1 mV
      Belt: {pin: A1, zero: 2.5 V}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter, channel: ECG}
  quality: {use: quality, in: {signal: filter, beats: beats}, channel: ECG}
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality}
    offset: 200 ms
    lead: 20 ms
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 10}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality, faults: source.faults}
    device: arduino
    port: virtual
    options:
      plays: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 1}     # as set on the stimulator
      sync: pulse             # its sync output is on D8; without that wire, write none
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
