"""The life of an executable: start rclpy, spin until a signal, and let the node have the last word."""

import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer

from lpc_ros.nodes import PARENT
from lpc_ros.nodes.parameter_files import tidy_arguments

SIGNAL_LATENCY = 0.05  # s; Python runs a signal handler only once the executor wakes
LINGER = 0.5  # s that a closed node may take to answer its clients
ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


class Finished(Exception):
    """Raised by a callback to end the process cleanly."""


def wall_timer(node: Node, period: float, callback: Callable[[], Any]) -> Timer:
    """Create a timer that keeps running when simulated time pauses or jumps."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def _started_by_ros2() -> bool:
    """Whether the parent process is `ros2 launch` or `ros2 run`."""
    try:
        words = Path(f"/proc/{PARENT}/cmdline").read_bytes().split(b"\0")
    except OSError:
        return False
    return b"ros2" in map(os.path.basename, words[:2])  # the script, with or without its interpreter


def run(create: Callable[[], Node]) -> int:
    """Spin the node that `create` makes until a signal to end, or `Finished`; return the exit code.

    The end of the parent process counts as such a signal, because `ros2 launch` dies of SIGTERM without
    telling its nodes. Under nohup, SIGHUP stays ignored and the node outlives any parent but `ros2`.

    However spinning ends, an exception included, the node's `close()` runs (if it has one) while it can
    still publish, and it spins on briefly for as long as it is `busy`. A ValueError from a parameter file or
    from `create` is printed as one line.
    """
    nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    outlives_parent = nohup and not _started_by_ros2()
    # rclpy's own handlers would shut the context down before a last message could be sent.
    signalled: list[int] = []
    for number in ENDINGS:
        if not (nohup and number == signal.SIGHUP):
            signal.signal(number, lambda received, _: signalled.append(received))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDINGS)
    try:
        with TemporaryDirectory(prefix="lpc_") as folder:
            arguments = tidy_arguments(sys.argv, Path(folder))
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        node = create()
    except ValueError as error:
        print(f"error: {error}", file=sys.stderr)
        rclpy.try_shutdown()
        return 2
    executor = SingleThreadedExecutor()
    try:
        executor.add_node(node)
        wall_timer(node, SIGNAL_LATENCY, lambda: None)  # cheaper than a timeout, which makes a timer per spin
        while not signalled and (outlives_parent or os.getppid() == PARENT):
            executor.spin_once()
    except Finished:
        pass
    finally:
        for number in ENDINGS:  # ros2 launch repeats Ctrl-C, and Python drops its handlers as it exits
            signal.signal(number, signal.SIG_IGN)
        if hasattr(node, "close"):
            node.close()
        deadline = time.monotonic() + LINGER
        while getattr(node, "busy", False) and time.monotonic() < deadline:
            executor.spin_once()
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
    return 0
