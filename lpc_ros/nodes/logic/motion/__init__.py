"""References: setpoints, joint trajectories, their action goals, and the paths of a base."""
