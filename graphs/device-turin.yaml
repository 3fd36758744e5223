# Record four nerve channels from Turin's RHD2132 board.
version: 2
name: device-turin
nodes:
  source: {use: turin, port: virtual, channels: [8, 9, 10, 11]}
  # The real board:  source: {use: turin, port: /dev/ttyACM0, control: "ble:NAME", channels: [8, 9, 10, 11]}
  filter: {use: filter, in: source, band: [100 Hz, 3 kHz]}
  record: {use: recorder}
  view: {use: viewer}
