"""An Arduino Uno or Nano with our firmware: it triggers a stimulator, and samples signals, on one clock."""
