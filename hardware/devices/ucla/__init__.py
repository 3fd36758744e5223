"""UCLA's implant, which records and stimulates through a BLE adapter."""
