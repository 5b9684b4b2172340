"""Follow a controller's diagnostics from another process."""

import time
from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from lpc_ros.nodes.common.runtime import Finished, run, wall_timer
from lpc_ros.nodes.common.topics import Unserved, waiting

PERIOD = 0.1  # s
LAST_WORD = 1.0  # s to wait for the diagnostics of a controller that is exiting too


def monitor(controller: str, poll: Callable[[dict[str, str]], bool]) -> dict[str, str]:
    """Pass the newest diagnostics of the node `controller` to `poll` until it says false or a signal arrives.

    Returns the last values seen, with the status text under "message".
    """
    values: dict[str, str] = {}
    run(lambda: _Monitor(controller, poll, values))
    return values


class _Monitor(Node):
    def __init__(
        self, controller: str, poll: Callable[[dict[str, str]], bool], values: dict[str, str]
    ) -> None:
        super().__init__("lpc_monitor", use_global_arguments=False, start_parameter_services=False)
        self._controller, self._poll, self._values, self._finished = controller, poll, values, False
        self._queue = self.create_subscription(
            DiagnosticArray, "/diagnostics", lambda _: None, 10, callback_group=Unserved()
        )
        wall_timer(self, PERIOD, self._check)

    def close(self) -> None:
        deadline = time.monotonic() + LAST_WORD
        while not self._finished and self._values.get("phase") != "inactive" and time.monotonic() < deadline:
            time.sleep(PERIOD / 5)
            self._take()

    def _check(self) -> None:
        self._take()
        if not self._poll(self._values):
            self._finished = True
            raise Finished

    def _take(self) -> None:
        for message, _ in waiting(self._queue):
            for status in message.status:
                if status.hardware_id == self._controller:
                    self._values.update(
                        {pair.key: pair.value for pair in status.values}, message=status.message
                    )
