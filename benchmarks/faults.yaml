# Trains fill most of each beat, so that a fault finds one running.
version: 1
name: faults
nodes:
  source: {use: "fault_nodes.py:Unreliable", heart_rate: 60 bpm, ectopics: 0 %}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz]}
  beats: {use: qrs, in: filter}
  gate:
    use: cardiac_gate
    in: beats
    calibration: 4.5 s
    offset: 150 ms
    train: {amplitude: 1 mA, pulse_width: 200 us, frequency: 100 Hz, duration: 650 ms}
  stim:
    use: "fault_nodes.py:Witnessed"
    in: {commands: gate, beats: null}    # the watch on the heart would hide the guards that are measured
    device: simulated
    limits: {amplitude: 1 mA, pulse_width: 200 us, frequency: 100 Hz, train_length: 650 ms}
  record: {use: recorder}
