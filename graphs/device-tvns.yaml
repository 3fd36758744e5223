# Stimulate the ear with a tVNS R during expiration, while an ECG guards the heart.
version: 2
name: device-tvns
species: human
nodes:
  source:
    use: bitalino
    port: virtual                   # the real one, once paired: /dev/rfcomm0 or COM5
    rate: 1 kHz
    channels:
      ECG: {pin: A2, sensor: ecg}
      Belt: {pin: A1}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz], mains: 50 Hz}
  beats: {use: qrs, in: filter, channel: ECG}
  quality: {use: quality, in: {signal: filter, beats: beats}, channel: ECG}
  breaths: {use: breath, in: source, sensor: belt, channel: Belt}
  gate:
    use: breath_gate
    in: breaths
    phase: expiration
    lead: 200 ms                    # the device needs 150 ms, and the command must reach it
    train: {amplitude: 0.5 mA, pulse_width: 250 us, frequency: 25 Hz, duration: 1 s}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality, faults: source.faults}
    device: tvns
    port: virtual                   # the real one: http://localhost:51523/tvnsmanager/
    options:
      allow_no_timeout: false       # a real one needs true: it goes on if this computer fails
    limits:
      amplitude: 2 mA
      pulse_width: 1 ms
      frequency: 50 Hz
      train_length: 2 s
      electrode_area: 10 mm2        # your electrode's: it bounds the charge density
      duty_cycle: 50 %
      total_charge: 50 mC           # of the whole run
    interlocks: {heart_rate_floor: 45 bpm, heart_rate_ceiling: 140 bpm, no_beats: 2 s}
  record: {use: recorder}
  view: {use: viewer}
