# Record an ECG with an NI card, and have it drive a linear isolator in time with the heart.
version: 2
name: device-ni
species: human
nodes:
  source:
    use: ni
    port: virtual                   # the real card: Dev1
    rate: 1 kHz
    channels:
      ECG: {pin: ai0, unit: mV}     # after a gain of 1000, so one volt is 1 mV
      Belt: {pin: ai1}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter, channel: ECG}
  quality: {use: quality, in: {signal: filter, beats: beats}, channel: ECG}
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality}
    offset: 200 ms
    lead: 70 ms
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 10}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality, faults: source.faults}
    device: ni
    port: virtual                   # the real card: Dev1/ao0; or Dev1/ctr0, with plays in the place of gain
    options:
      gain: 1 mA/V                  # your isolator's
      allow_no_timeout: false       # a real one needs true: nothing zeroes its output if this computer fails
    limits:
      amplitude: 2 mA
      pulse_width: 1 ms
      frequency: 200 Hz
      train_length: 500 ms
      electrode_area: 10 mm2        # your electrode's: it bounds the charge density
      duty_cycle: 50 %
      total_charge: 50 mC           # of the whole run
    interlocks: {heart_rate_floor: 45 bpm, heart_rate_ceiling: 140 bpm, no_beats: 2 s}
  record: {use: recorder}
  view: {use: viewer}
