"""The node of `lpc probe`: it finds the robot's topics, sends what the pilot says, and records."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable

from rclpy.node import Node

from lpc_ros.data.alignment.recorder import Recorder
from lpc_ros.data.signals import Signal
from lpc_ros.nodes.common.runtime import Finished, run, wall_timer
from lpc_ros.nodes.common.topics import POLL, Input, Output, inputs, resolve, wait_for_any
from lpc_ros.nodes.probe.guard import GuardProcess
from lpc_ros.nodes.probe.pilot import Pilot, Readings
from lpc_ros.nodes.probe.wiring import Wiring, target_signals

PATIENCE = 15.0  # s to find the robot's topics, beyond the time for which it is watched
BYSTANDERS = ("rosbag2_", "_ros2cli")  # how the names of nodes begin that listen, but drive nothing


def fly(pilot: Pilot, wiring: Wiring, recorder: Recorder, report: Callable[[], None]) -> None:
    """Run the probe until `pilot.stop` or a signal. `report` is called after each target.

    Raises ValueError if it cannot start, and then nothing was sent.
    """
    if run(lambda: Probe(pilot, wiring, recorder, report)):
        raise ValueError("nothing was sent to the robot")


class Probe(Node):
    def __init__(self, pilot: Pilot, wiring: Wiring, recorder: Recorder, report: Callable[[], None]) -> None:
        try:
            super().__init__(
                f"lpc_probe_{os.getpid()}", namespace=wiring.namespace, use_global_arguments=False
            )
        except Exception as error:  # the class differs between distributions
            raise ValueError(str(error)) from None
        self._pilot, self._wiring, self._recorder, self._report = pilot, wiring, recorder, report
        self._given = [Signal.parse(text) for text in wiring.state]
        commands = [Signal.parse(text) for text in wiring.command]
        self._inputs: list[Input] = inputs(self, [*self._given, *commands])
        self._topics = list(dict.fromkeys(resolve(self, text.partition(":")[0]) for text in wiring.target))
        self._columns: dict[Signal, list[Signal]] = {}  # of each given state signal, once it has been seen
        self._readings: Readings | None = None
        self._output: Output | None = None
        self._guard: GuardProcess | None = None
        self._moving, self._looked = False, -math.inf
        self._deadline = time.monotonic() + PATIENCE + 10 * pilot.plan.dt
        wall_timer(self, 1e-3, self._turn)

    def close(self) -> None:
        """Stop the robot first. The recorder then gets what is still in the queues."""
        if self._output is not None:
            if (target := self._pilot.last_target) is not None:
                self._output.send(target.tolist(), self._stamp())
            self._output.close()
        if self._guard is not None:
            self._guard.close()
        self._take()

    def _turn(self) -> None:
        if any(source.subscription for source in self._inputs):
            wait_for_any(self, self._inputs, min(POLL, self._pilot.plan.dt))
        self._take()
        if self._moving:
            self._move()
        else:
            self._prepare()
        if self._guard is not None:
            self._guard.beat(self._moving, self._stamp() if self._moving else 0.0)

    def _take(self) -> None:
        taken = [(at, source.topic, message) for source in self._inputs for message, at in source.waiting()]
        for arrival, topic, message in sorted(taken, key=lambda each: each[0]):
            self._recorder.add(topic, message, arrival)
            if self._readings is not None:
                self._readings.add(topic, message, time.monotonic())
                continue
            for signal in self._given:
                if signal.topic == topic and (columns := signal.expand(message)):
                    self._columns.setdefault(signal, columns)

    def _move(self) -> None:
        pilot, readings, timeout = self._pilot, self._readings, self._wiring.state_timeout
        assert readings is not None and self._output is not None
        if stale := readings.stale(time.monotonic() - timeout):
            pilot.stop = f"{stale} has had no new value for {timeout:g} s, which is --state-timeout"
        elif (target := pilot.step(readings.times[pilot.plan.tracked[0]], readings.values)) is not None:
            self._output.send(target.tolist(), self._stamp())
            self._report()
        if pilot.stop:
            raise Finished

    def _prepare(self) -> None:
        """Watch the robot, and start once nothing is missing."""
        pilot, readings = self._pilot, self._readings
        # Only once it listens on the target's topic, so that another sender there is heard meanwhile.
        if self._output and readings and not readings.stale(time.monotonic() - self._wiring.state_timeout):
            pilot.watch(readings.times[pilot.plan.tracked[0]], readings.values)
        if time.monotonic() < self._looked + POLL:
            return
        self._looked = time.monotonic()
        if missing := self._missing():
            if self._looked > self._deadline:
                raise ValueError(missing)
            return
        pilot.start()
        self._recorder.forget(math.inf, 1)
        self._moving = True

    def _missing(self) -> str:
        """Connect to what has appeared, and say what has not. Raises ValueError if waiting cannot help."""
        for source in self._inputs:
            source.discover()
        others = [source for source in self._inputs if resolve(self, source.topic) not in self._topics]
        if problem := next((source.problem for source in others if source.problem), ""):
            return problem
        for signal in self._recorder.missing():
            if resolve(self, signal.topic) not in self._topics or signal in self._given:
                return f"no message has carried {signal}"
        if self._readings is None:
            self._readings = Readings([column for signal in self._given for column in self._columns[signal]])
            self._check_sizes()
        if not (types := self._listeners()):
            return f"no controller subscribes to {self._topics[0]}; name its topic with --target"
        output = self._output = self._output or self._connect(types)
        if seen := output.seen():
            raise ValueError(f"another node publishes on {seen[0][0]}; stop it first")
        if stale := self._readings.stale(time.monotonic() - self._wiring.state_timeout):
            return f"{stale} is not finite, or its stamp stands still"
        if self._guard is not None and not self._guard.ready:
            return "its command_guard has not started"
        problem = output.problem() or next((source.problem for source in self._inputs if source.problem), "")
        return problem or ("" if self._pilot.ready else "the state comes too seldom")

    def _check_sizes(self) -> None:
        """Commands on the target's topic have not been seen yet, and are as many as the targets."""
        assert self._readings is not None
        found = len(self._readings.signals), len(self._pilot.plan.tracked)
        if not self._recorder.missing():
            found = found[0], len(self._recorder.series()[1])
        if found != self._wiring.sizes:
            raise ValueError(
                f"the log has (states, inputs) = {self._wiring.sizes}, and the robot has {found}"
            )

    def _listeners(self) -> set[str]:
        """The types in which controllers subscribe to the target's topic."""
        found = self.get_subscriptions_info_by_topic(self._topics[0])
        return {
            each.topic_type for each in found if not each.node_name.startswith((*BYSTANDERS, self.get_name()))
        }

    def _connect(self, types: set[str]) -> Output:
        assert self._readings is not None
        if len(types) > 1:
            raise ValueError(f"{self._topics[0]} has subscribers of {' and '.join(sorted(types))}; keep one")
        plan, (type_name,) = self._pilot.plan, types
        tracked = [self._readings.signals[i] for i in plan.tracked]
        signals = target_signals(self._wiring.target, type_name, tracked, plan.kind)
        if type_name.endswith("Array") and not self._wiring.ordered:
            raise ValueError(f"{self._topics[0]} names no joints; give their order in it with --track")
        output = Output(self, signals, type_name, len(tracked))
        if not all(map(output.carries, (plan.low, plan.high, plan.targets[len(plan.targets) // 2]))):
            raise ValueError(f"{type_name} cannot carry these targets; it needs floating-point fields")
        output.listen()
        if plan.kind == "speed":
            self._guard = GuardProcess(self, output, type_name, self._wiring.state_timeout)
        return output

    def _stamp(self) -> float:
        """Now, on the states' clock: a driver judges a stamped command by it, also in a simulator."""
        readings = self._readings
        assert readings is not None
        newest = readings.arrivals.argmax()
        offset = readings.times[newest] - readings.arrivals[newest]  # zero without stamps
        return float(time.monotonic() + offset) if offset else time.time()
