"""The simulated six-joint arm at work under its own PD, standing in for a robot and its driver."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from lpc_ros.nodes.common.launch_signals import hold_sigint
from lpc_ros.nodes.simulators.confinement import local_only


def nodes(context):
    return [
        Node(
            package="lpc_ros",
            executable="arm6_sim",
            exec_name="arm6_sim",
            namespace=LaunchConfiguration("namespace"),
            parameters=[{"motion": LaunchConfiguration("motion")}],
            prefix=hold_sigint(context),
            additional_env=local_only(),
            output="screen",
        )
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            # Its topics have the usual names of ros2_control, so a namespace keeps its PD off a real driver.
            DeclareLaunchArgument(
                "namespace", default_value="sim", description="Of the node and its topics."
            ),
            DeclareLaunchArgument(
                "motion", default_value="waypoints", choices=["waypoints", "wave", "still"]
            ),
            OpaqueFunction(function=nodes),
        ]
    )
