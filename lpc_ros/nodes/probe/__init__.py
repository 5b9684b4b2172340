"""The part of `lpc probe` that moves the robot. Only `node` imports ROS."""
