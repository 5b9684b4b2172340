"""lpc_controller, configured but inactive, and the command_guard that outlives it."""

from launch.actions import DeclareLaunchArgument, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription


def generate_launch_description():
    # If either process ends, so does the other: a controller must not run on unguarded.
    common = {
        "package": "lpc_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
        "on_exit": Shutdown(),
    }
    enforced = {
        "hardware": True,
        "autostart": ParameterValue(LaunchConfiguration("autostart"), value_type=bool),
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="The parameter file of lpc_controller."),
            DeclareLaunchArgument("namespace", default_value="", description="The namespace of both nodes."),
            DeclareLaunchArgument(
                "autostart", default_value="false", description="Activate at once: the robot moves unasked."
            ),
            Node(executable="command_guard", **common),
            Node(
                executable="lpc_controller",
                parameters=[LaunchConfiguration("params_file"), enforced],
                **common,
            ),
        ]
    )
