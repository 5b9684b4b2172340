"""The part of `lpc probe` that moves the robot."""
