"""Any sensor with Bluetooth's standard heart-rate service."""
