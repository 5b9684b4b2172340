"""lpc_controller, configured but inactive, and the command_guard that outlives it."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from lpc_ros.nodes.common.launch_signals import forward_sigterm, hold_sigint
from lpc_ros.nodes.parameter_files import read_sections


def nodes(context):
    params_file = Path(context.launch_configurations["params_file"]).expanduser()
    read_sections(params_file)  # launch_ros would start the nodes without a file that it cannot find
    enforced = {
        "hardware": True,
        "autostart": ParameterValue(LaunchConfiguration("autostart"), value_type=bool),
    }
    # If either process ends, so does the other: a controller must not run on unguarded.
    common = {
        "package": "lpc_ros",
        "namespace": LaunchConfiguration("namespace"),
        "prefix": hold_sigint(context),
        "output": "screen",
        "on_exit": Shutdown(),
    }
    started = [
        Node(executable="command_guard", exec_name="command_guard", **common),
        Node(
            executable="lpc_controller",
            exec_name="lpc_controller",
            parameters=[params_file, enforced],
            **common,
        ),
    ]
    forward_sigterm(started)
    return started


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="The parameter file of lpc_controller."),
            DeclareLaunchArgument("namespace", default_value="", description="The namespace of both nodes."),
            DeclareLaunchArgument(
                "autostart", default_value="false", description="Activate at once: the robot moves unasked."
            ),
            OpaqueFunction(function=nodes),
        ]
    )
