"""The ROS 2 executables, and the plain classes that take their decisions."""
