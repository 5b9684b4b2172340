"""The mathematics of LPC, on NumPy and SciPy alone: no ROS, no files, no clock."""
