"""Madrid's RHS2116 board, which records and stimulates over BLE."""
