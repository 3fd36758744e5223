version: 1
name: cardiac-gated
species: human
subject: ''
experiment: ''
network: machine
peers: []
hosts: {}
nodes:
  source:
    use: subject
    in:
      stimuli: stim
    on_crash: end_run
    species: human
    seed: 0
    rate: 125 Hz
    block: 10 ms
    heart_rate:
    sinus_arrhythmia: 3 %
    ectopics: 0.3 %
    mains: 50 Hz
    hum: 1 %
    drift: 5 %
    noise: 0.5 %
    movement: 0 %
    sensitivity: 1.0
    artifact: 0 V
    evoked: 0 V
    bladder:
  filter:
    use: filter
    in:
      signal: source
    on_crash: restart
    band:
    - 0.5 Hz
    - 40 Hz
    order: 2
    mains: 50 Hz
    harmonics: 3
    decimate: 1
  beats:
    use: qrs
    in:
      signal: filter
    on_crash: restart
    species: human
    channel:
  quality:
    use: quality
    in:
      signal: filter
      beats: beats
    on_crash: restart
    species: human
    channel:
    min_correlation: 0.9
  gate:
    use: cardiac_gate
    in:
      beats: beats
      quality: quality
    on_crash: restart
    lead: 5 ms
    train:
      amplitude: 500 uA
      pulse_width: 200 us
      frequency: 100 Hz
      duration: 100 ms
      pulses:
      shape: biphasic
      polarity: cathodic
      gap: 0 s
      ratio: 1.0
      burst:
      ramp_up: 0 s
      ramp_down: 0 s
      random:
      electrodes: []
      sync: false
    calibration: 4.5 s
    mode: gated
    seed: 0
    offset: 150 ms
    every: 1
    breath:
    tolerance:
    predictor: adaptive
    species: human
  stim:
    use: stimulator
    in:
      commands: gate
      beats: beats
      quality: quality
    on_crash: restart
    device: simulated
    port:
    options: {}
    limits:
      amplitude: 2 mA
      pulse_width: 1 ms
      frequency: 200 Hz
      train_length: 2 s
      charge_per_phase:
      charge_density:
      shannon_k:
      net_charge:
      duty_cycle:
      total_charge:
      allow_unbalanced: false
      electrode_area:
      impedance:
      duty_window: 60 s
    interlocks:
      heart_rate_floor:
      heart_rate_ceiling:
      no_beats:
      poor_beats: 3
    delay: 0 s
    species: human
  record:
    use: recorder
    on_crash: end_run
  view:
    use: viewer
    on_crash: carry_on
    span:
    species: human
