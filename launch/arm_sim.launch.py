"""Steer the MuJoCo arm along a joint trajectory, starting from no data."""

from lpc_ros.nodes.sim_launch import describe


def generate_launch_description():
    return describe("arm")
