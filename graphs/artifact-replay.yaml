# Take the stimulation artifacts out of a recording, given with --set source.path=FILE.
version: 2
name: artifact-replay
nodes:
  source: {use: file, channel: all}   # also takes one channel, and rate where the file needs it
  # A live amplifier:  source: {use: lsl, type: EEG}
  clean: {use: artifact, in: source}  # finds the onsets by itself
  # With the file's markers as onsets:  in: {signal: source, markers: source.markers}
  before: {use: spectrum, in: source, interval: 10 s}
  after: {use: spectrum, in: clean, interval: 10 s}
  record: {use: recorder}
  view: {use: viewer}
