"""From messages to the state that a tick acts on: its clocks, its age, and whether it can be true."""
