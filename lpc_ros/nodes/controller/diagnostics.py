"""What the controller tells /diagnostics and its log about itself."""

from __future__ import annotations

import math
import re
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from lpc_ros.control.learning.excitation import measure_excitation
from lpc_ros.nodes.controller.control_loop import ControlLoop
from lpc_ros.nodes.controller.shadow_loop import ShadowLoop

PERIOD = 1.0  # s between messages while nothing changes
CHECK = 0.2  # s between looks for a change, which is published at once
LASTING = 0.9  # s for which a problem must stand to be logged: topics are missing until DDS discovers them
STARTING = 5.0  # s after the start for which waiting is no problem: Fast DDS announces a node every 3 s
SURVEY_SHARE = 5e-4  # of the time, at most, spent measuring the pool while that holds up ticks
PRESSED = ("waiting", "controlling", "stopped")  # phases in which that would delay a command
QUIET = 10.0  # s for which a problem must have been gone to be logged again


def _text(value: float) -> str:
    return str(int(value)) if math.isfinite(value) and value == int(value) else f"{value:.4g}"


def _problems(loop: ControlLoop | ShadowLoop | None) -> tuple[str, list[str]]:
    return (loop.error(), loop.warnings()) if loop else ("", [])


def _kind(problem: str) -> str:
    """The problem without its numbers, which may change while it stays the same."""
    return re.sub(r"(?<!\w)-?\d[\d.e+-]*", "", problem)


class Diagnostics:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._phase, self._started = "", time.monotonic()
        self._published, self._kinds = time.monotonic(), set[str]()
        self._survey, self._next_survey = {"pool_size": 0.0, "excitation": 0.0}, 0.0
        self._since: dict[str, float] = {}  # when each standing kind of problem began
        self._logged: dict[str, float] = {}  # when each kind that has been logged last stood

    def check(self, loop: ControlLoop | ShadowLoop | None, refusal: str) -> None:
        """Call every `CHECK`: publishes when a problem has come or gone, and otherwise every `PERIOD`."""
        error, warnings = _problems(loop)
        problems = {_kind(text): text for text in (error, *warnings) if text}
        if problems.keys() != self._kinds or time.monotonic() - self._published > PERIOD - CHECK / 2:
            self._kinds = set(problems)
            self.publish(loop, refusal)
        if not (loop and loop.phase == "waiting" and time.monotonic() - self._started < STARTING):
            self._log(problems)

    def publish(self, loop: ControlLoop | ShadowLoop | None, refusal: str) -> None:
        """Publish the status. `refusal` is why the last transition failed."""
        phase = loop.phase if loop else "unconfigured"
        error, warnings = _problems(loop)
        level = DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
        values = loop.values() | self._learning(loop) if loop else {}
        name = self._node.get_fully_qualified_name()
        status = DiagnosticStatus(
            name=f"{name[1:]}: control",
            hardware_id=name,
            level=DiagnosticStatus.ERROR if refusal or error else level,
            message="; ".join(filter(None, [refusal, error, *warnings])) or phase,
            values=[KeyValue(key="phase", value=phase)]
            + [KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        self._published = time.monotonic()
        if phase != self._phase:
            self._phase = phase
            self._node.get_logger().info(f"phase: {phase}")

    def _learning(self, loop: ControlLoop | ShadowLoop) -> dict[str, float]:
        controller = loop.controller
        if loop.phase not in PRESSED or time.monotonic() > self._next_survey:
            started, data = time.thread_time(), loop.transitions()
            excitation = measure_excitation(data).independence.min() if data else 0.0
            self._survey = {"pool_size": len(data or ()), "excitation": excitation}
            self._next_survey = time.monotonic() + (time.thread_time() - started) / SURVEY_SHARE
        live = {"pool_size": len(controller.pool)} if controller and isinstance(loop, ControlLoop) else {}
        return self._survey | live | {"pool_capacity": controller.pool.capacity if controller else math.nan}

    def _log(self, problems: dict[str, str]) -> None:
        now = time.monotonic()
        self._since = {kind: self._since.get(kind, now) for kind in problems}
        self._logged = {kind: at for kind, at in self._logged.items() if now - at < QUIET}
        for kind, text in problems.items():
            if now - self._since[kind] > LASTING:
                if kind not in self._logged:
                    self._node.get_logger().warning(text)
                self._logged[kind] = now
