"""What the simulated examples' launch files run beside their nodes: progress, and at the end a summary."""

from __future__ import annotations

import argparse
import shlex
import signal
import sys
from pathlib import Path, PurePosixPath

import lpc_ros.nodes  # noqa: F401 - limits BLAS to one thread, before NumPy loads

EVERY = 2.0  # s of the run between lines
CURVES = {  # as rqt_plot names them
    "arm": ("joint_states/position[0]", "joint_states/position[1]"),
    "base": ("odom/twist/twist/linear/x", "cmd_vel/twist/linear/x"),
}
PLANT_CURVES = ("state/position[0]", "reference/data[0]", "command/data[0]")


def main() -> int:
    # A short run may end during the slow imports. Its signal waits, so that the summary is still printed.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    from lpc_ros.cli.demo import summarise
    from lpc_ros.cli.play import StatusLine
    from lpc_ros.nodes.simulators.monitor import monitor
    from lpc_ros.sim import arm
    from lpc_ros.sim.trace import read_trace

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example")
    parser.add_argument("--trace", type=Path, required=True)
    parser.add_argument("--namespace", default="")
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--title", default="")
    args = parser.parse_args()
    trace, plot = args.trace.expanduser(), args.plot and args.plot.expanduser()
    if plot:
        from lpc_ros.cli.plots import check_plot_path

        try:
            check_plot_path(plot)
        except ValueError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2

    namespace, curves = PurePosixPath("/", args.namespace), CURVES.get(args.example, PLANT_CURVES)
    topics = dict.fromkeys(str(namespace / curve.partition("/")[0]) for curve in curves)
    print(f"Topics to watch: {', '.join(topics)} and /diagnostics. For example:")
    print(f"  ros2 run rqt_plot rqt_plot {shlex.join(str(namespace / curve) for curve in curves)}")
    line = StatusLine(trace, len(arm.JOINTS) if args.example == "arm" else None, EVERY)

    def poll(status: dict[str, str]) -> bool:
        line.show(status)
        return True

    status = monitor(str(namespace / "lpc_controller"), poll)
    if (result := read_trace(trace)) is not None:
        summarise(args.example, result, status, plot, args.title)
    return 0


if __name__ == "__main__":
    sys.exit(main())
