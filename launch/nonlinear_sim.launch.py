"""Steer the paper's nonlinear plant to the origin."""

from lpc_ros.nodes.sim_launch import describe


def generate_launch_description():
    return describe("nonlinear")
