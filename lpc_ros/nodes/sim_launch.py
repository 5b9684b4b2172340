"""The one implementation behind the launch files of the simulated examples."""

import atexit
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from launch.action import Action
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from lpc_ros.nodes.common.launch_signals import forward_sigterm, hold_sigint
from lpc_ros.nodes.simulators.confinement import local_only

ARGUMENTS = {
    "method": "direct or resampled; unset: as in the example's config file",
    "dataset": "a bag, CSV or .npz file to learn from; unset: the example gathers its own",
    "params_file": "a parameter file laid over the example's own",
    "namespace": "namespace of the nodes and their topics",
    "duration": "shut down after this many seconds of the task; unset: run until interrupted",
    "lock_step": "true: publish /clock and run as fast as the controller answers",
    "trace": "a CSV file in which to record the run",
    "plot": "an image file, such as run.png, in which to draw the run when it ends",
}
PLOT_PATIENCE = "60"  # s that the summary and the plot may take once the run has ended


def describe(name: str) -> LaunchDescription:
    """The simulator and controller of the example `name`. When one of them exits, all do."""
    arguments = [
        DeclareLaunchArgument(key, default_value="", description=text) for key, text in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_unless_interrupted, args=[name])])


def _unless_interrupted(context: LaunchContext, name: str) -> list[Action]:
    try:
        return _nodes(context, name)
    except KeyboardInterrupt:  # launch has seen the signal too, and shuts down
        return []


def _nodes(context: LaunchContext, name: str) -> list[Action]:
    from lpc_ros.nodes.simulators.setup import prepare  # slow, so imported where Ctrl-C is caught
    from lpc_ros.sim.trace import TraceWriter

    given = {key: context.launch_configurations[key] or None for key in ARGUMENTS}
    folder = TemporaryDirectory(prefix="lpc_")
    atexit.register(folder.cleanup)
    lock_step, trace = given["lock_step"], given["trace"] or str(Path(folder.name, "trace.csv"))
    example = prepare(
        name,
        Path(folder.name),
        given["params_file"],
        controller={"method": given["method"], "dataset": given["dataset"]},
        simulator={
            "duration": given["duration"],
            "deactivate_at_end": True,
            "trace": trace,
            "lock_step": lock_step and {"true": True, "false": False}.get(lock_step.lower(), lock_step),
        },
    )
    TraceWriter(trace, [], []).close()  # or the progress would begin with the end of an earlier run
    parameters = str(example.write_parameters(Path(folder.name)))
    common = {
        "prefix": hold_sigint(context),
        "additional_env": local_only(),
        "output": "screen",
        "on_exit": Shutdown(),
    }
    nodes = [
        Node(
            package="lpc_ros",
            executable=executable,
            exec_name=executable,
            namespace=given["namespace"],
            parameters=[parameters],
            **common,
        )
        for executable in example.executables()
    ]
    words = {"trace": trace, "namespace": given["namespace"], "plot": given["plot"]}
    words["title"] = f"{name}: method {example.settings.method}"
    progress = ExecuteProcess(
        cmd=[
            sys.executable,
            "-u",
            "-m",
            "lpc_ros.cli.watch",
            name,
            *(f"--{k}={v}" for k, v in words.items() if v),
        ],
        name="progress",
        sigterm_timeout=PLOT_PATIENCE,
        **common,
    )
    forward_sigterm([*nodes, progress])
    return [*nodes, progress]
