"""Online learning-based predictive control of a plant nobody has modelled."""
