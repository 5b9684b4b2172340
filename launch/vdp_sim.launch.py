"""Steer the Van der Pol oscillator along the paper's sine."""

from lpc_ros.nodes.sim_launch import describe


def generate_launch_description():
    return describe("vdp")
