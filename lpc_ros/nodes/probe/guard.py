"""A command_guard that sends zeros if the probe is killed or hangs, since many drivers keep a speed."""

import math
import subprocess
import sys
import time

from rclpy.node import Node
from std_msgs.msg import String

from lpc_ros.nodes.common.topics import POLL, Output
from lpc_ros.nodes.logic.guard import HEARTBEAT_TOPIC, Heartbeat


class GuardProcess:
    """Runs in a session of its own, out of reach of the terminal, and ends with this process."""

    def __init__(self, node: Node, output: Output, type_name: str, timeout: float) -> None:
        self._node, self._output, self._type, self._timeout = node, output, type_name, timeout
        self._name, self._beaten = f"{node.get_name()}_guard", (-math.inf, False)
        topic = f"{node.get_fully_qualified_name()}/{HEARTBEAT_TOPIC}"
        self._publisher = node.create_publisher(String, topic, 1)
        remaps = ["--ros-args", "-r", f"__node:={self._name}", "-r", f"{HEARTBEAT_TOPIC}:={topic}"]
        command = [sys.executable, "-m", "lpc_ros.nodes.command_guard", *remaps, "--log-level", "warn"]
        self._process = subprocess.Popen(command, start_new_session=True)

    @property
    def ready(self) -> bool:
        publishers = self._node.get_publishers_info_by_topic(self._output.signals[0].topic)
        return any(each.node_name == self._name for each in publishers)

    def beat(self, driving: bool, stamp: float) -> None:
        if driving != self._beaten[1] or time.monotonic() > self._beaten[0] + POLL / 2:
            self._beaten, size = (time.monotonic(), driving), self._output.size
            signals, zeros = list(map(str, self._output.signals)), [0.0] * size if driving else None
            beat = Heartbeat(self._name, signals, self._type, size, zeros, self._timeout + POLL, POLL, stamp)
            self._publisher.publish(String(data=beat.encode()))

    def close(self) -> None:
        self._beaten = -math.inf, False
        self.beat(False, 0.0)
        self._process.terminate()
        self._process.wait()
