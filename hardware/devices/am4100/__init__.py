"""The A-M Systems 4100 isolated stimulator."""
