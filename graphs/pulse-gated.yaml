# Stimulate at a point of the cardiac cycle, from a finger's PPG.
version: 2
name: pulse-gated
species: human
nodes:
  source: {use: subject, in: stim}
  # A real PPG:  source: {use: lsl, type: PPG}
  filter: {use: filter, in: source, band: [null, 20 Hz]}
  beats: {use: pulse, in: filter, transit: 200 ms}     # from the R peak to the pulse's foot: measure it for each person
  quality: {use: quality, in: {signal: filter, beats: beats}}
  gate:
    use: cardiac_gate
    in: {beats: beats, quality: quality}
    offset: 150 ms            # from the R peak. The pulse comes too late for that, so the gate predicts the next beat
    train: {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, duration: 100 ms}
  stim:
    use: stimulator
    in: {commands: gate, beats: beats, quality: quality}
    device: simulated
    limits:
      amplitude: 2 mA
      pulse_width: 1 ms
      frequency: 200 Hz
      train_length: 2 s
      electrode_area: 10 mm2        # your electrode's: it bounds the charge density
      duty_cycle: 50 %
      total_charge: 50 mC           # of the whole run
    interlocks: {heart_rate_floor: 45 bpm, heart_rate_ceiling: 140 bpm, no_beats: 2 s}
  record: {use: recorder}
  view: {use: viewer}
