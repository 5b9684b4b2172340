"""`lpc probe`."""
