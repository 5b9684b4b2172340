"""The experiments behind `lpc reproduce`, and their figures."""
