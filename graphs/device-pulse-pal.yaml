# Drive a linear isolator from a Pulse Pal 2, in time with the heart.
version: 2
name: device-pulse-pal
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
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 10}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality, faults: source.faults}
    device: pulse-pal
    port: virtual                   # the real one: /dev/ttyACM0 or COM3
    options:
      output: 1
      gain: 1 mA/V                  # your isolator's. To trigger a stimulator instead, write  plays: {…}
      allow_no_timeout: false       # a real one needs true: it finishes its train if this computer fails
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
