"""The `lpc` command and its plots."""
