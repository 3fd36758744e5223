# Record and stimulate through UCLA's wireless implant, by the SPARC protocol.
version: 2
name: device-ucla
species: rat
nodes:
  source: {use: ucla, port: virtual}
  # The real adapter:  source: {use: ucla, port: /dev/ttyACM0}
  protocol:
    use: protocol
    in: {stimulator: stim.log}
    preset: SPARC             # every 500 ms, 20 pulses 9 ms apart
    train: {duration: 5 s}
    baseline: 2 s
    rest: 5 s
    count: 10
    lead: 800 ms              # its parameters are sent one by one before each train
  stim:
    use: stimulator
    in: {commands: protocol, faults: source.faults}
    device: ucla
    port: virtual
    # The real adapter, which has no timeout:
    # port: /dev/ttyACM0
    # options: {dac_step: 1 uV, allow_no_timeout: true}
    limits:
      amplitude: 1.5 mA
      pulse_width: 500 us
      frequency: 200 Hz
      train_length: 10 s
      charge_per_phase: 0.5 uC
      total_charge: 5 mC
  record: {use: recorder}
  view: {use: viewer}
