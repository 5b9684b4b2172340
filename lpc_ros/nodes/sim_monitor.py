"""Follow a controller's diagnostics from another process."""

from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from lpc_ros.nodes.runtime import Finished, run, wall_timer

PERIOD = 0.1  # s


def monitor(controller: str, poll: Callable[[dict[str, str]], bool]) -> dict[str, str]:
    """Pass the newest diagnostics of the node `controller` to `poll` until it says false or a signal arrives.

    Returns the last values seen, with the status text under "message".
    """
    values: dict[str, str] = {}

    def receive(message: DiagnosticArray) -> None:
        for status in message.status:
            if status.hardware_id == controller:
                values.update({pair.key: pair.value for pair in status.values}, message=status.message)

    def check() -> None:
        if not poll(values):
            raise Finished

    def create() -> Node:
        node = Node("lpc_demo", use_global_arguments=False, start_parameter_services=False)
        node.create_subscription(DiagnosticArray, "/diagnostics", receive, 10)
        wall_timer(node, PERIOD, check)
        return node

    run(create)
    return values
