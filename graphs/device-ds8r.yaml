# Set a Digitimer DS8R over USB, and have an Arduino trigger it in time with the heart.
version: 2
name: device-ds8r
species: human
nodes:
  source: {use: serial, port: virtual, rate: 250 Hz, channels: [ECG], unit: mV}
  # A real ECG:  source: {use: lsl, type: ECG}    and remove 'faults' from the inputs of stim
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter}
  quality: {use: quality, in: {signal: filter, beats: beats}}
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality}
    offset: 200 ms
    lead: 20 ms
    train: {amplitude: 2 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 10}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality, faults: source.faults}
    device: ds8r
    port: virtual                   # the real one: ds8r, or ds8r: and its serial number
    options:
      trigger: {device: arduino, port: virtual}     # the real one: port: COM3
      setting_time: 0 s             # a beat can't wait for it, so the first train after a change is dropped
    limits:
      amplitude: 5 mA
      pulse_width: 1 ms
      frequency: 200 Hz
      train_length: 500 ms
      electrode_area: 50 mm2        # your electrode's: it bounds the charge density
      duty_cycle: 50 %
      total_charge: 50 mC           # of the whole run
    interlocks: {heart_rate_floor: 45 bpm, heart_rate_ceiling: 140 bpm, no_beats: 2 s}
  record: {use: recorder}
  view: {use: viewer}
