"""Two joints under a `Supervisor`, without DDS and on a clock that the test moves."""

from functools import cache
from types import SimpleNamespace

import numpy as np

from lpc_ros.control.transitions import Transitions
from lpc_ros.nodes.logic.command_source import CommandSource
from lpc_ros.nodes.logic.motion.goal import Goal
from lpc_ros.nodes.logic.parameters import split
from lpc_ros.nodes.logic.sensing.clock import Instant
from lpc_ros.nodes.logic.supervisor import Supervisor

DT, NAMES, SUBSTEPS = 0.02, ["a", "b"], 4
NOISE = np.array([1e-5, 1e-5, 1e-3, 1e-3])
ACCELERATION = {
    "position": lambda q, v, u: 400 * (u - q) - 36 * v,
    "velocity": lambda q, v, u: 25 * (u - v),
    "effort": lambda q, v, u: 4 * u - 10 * np.cos(q) - 0.5 * v,
}
COMMON = {
    "dt": DT,
    "state": [f"js:{field}[{name}]" for field in ("position", "velocity") for name in NAMES],
    "hardware": True,
    "state_timeout": 0.1,
    "state_weight": [100, 100, 0.1, 0.1],
    "horizon": 15,
    "offset_free": True,
}
PARAMETERS = {
    "position": {"input_weight": 10, "input_min": -2, "input_max": 2, "safe_hold": [0, 1]},
    "velocity": {"input_weight": 0.1, "input_min": -2, "input_max": 2},
    "effort": {"input_weight": 0.01, "input_min": -8, "input_max": 8, "safe_rest": True},
}


def advance(kind, x, u, blocked=False):
    """The positions and velocities (4,) a period later. Joints that are `blocked` stand still."""
    q, v = x[:2], x[2:]
    for _ in range(SUBSTEPS):
        v = np.where(blocked, 0.0, v + DT / SUBSTEPS * ACCELERATION[kind](q, v, u))
        q = q + DT / SUBSTEPS * v
    return np.append(q, v)


def follow(kind, x, target):
    """The command of an ordinary controller for the positions `target`."""
    error = target - x[:2]
    effort = 2.5 * np.cos(x[:2]) + 25 * error - 4 * x[2:]
    return {"position": target, "velocity": 5 * error, "effort": effort}[kind]


@cache
def log(kind):
    """Twelve seconds of moves within ±1 rad under that controller, with some dither."""
    rng, states, commands = np.random.default_rng(0), [np.zeros(4)], []
    corners = np.vstack([np.zeros(2), rng.uniform(-1, 1, (10, 2))])
    dither = {"position": 0.01, "velocity": 0.1, "effort": 0.5}[kind]
    for start, end in zip(corners, corners[1:], strict=False):
        for s in np.linspace(0, 1, 60):
            target = start + (end - start) * (3 * s**2 - 2 * s**3)
            commands.append(follow(kind, states[-1], target) + dither * rng.normal(size=2))
            states.append(advance(kind, states[-1], commands[-1]))
    return Transitions.from_trajectory(states + NOISE * rng.normal(size=np.shape(states)), commands)


def duration(seconds):
    return SimpleNamespace(sec=int(seconds // 1), nanosec=round(seconds % 1 * 1e9))


def joint_state(x, stamp):
    header = SimpleNamespace(stamp=duration(stamp))
    return SimpleNamespace(header=header, name=NAMES, position=list(x[:2]), velocity=list(x[2:]))


def trajectory(*points, names=NAMES, stamp=0.0):
    """From points (seconds, positions[, velocities[, accelerations]])."""

    def point(seconds, positions, velocities=(), accelerations=()):
        motion = {"positions": positions, "velocities": velocities, "accelerations": accelerations}
        return SimpleNamespace(time_from_start=duration(seconds), **motion)

    header = SimpleNamespace(stamp=duration(stamp))
    return SimpleNamespace(header=header, joint_names=names, points=[point(*each) for each in points])


class Arm:
    """Joints that take commands of `kind`. It is not active yet.

    `driver` maps the standing command, or None before the first, to what the joints get.
    """

    def __init__(self, kind, at=(0.0, 0.0), **changes):
        self.kind, self.now, self.sent = kind, 1000.0, []
        self.x, self.blocked = np.append(at, [0.0, 0.0]), np.zeros(2, bool)
        self.clock = lambda: Instant(self.now, self.now)
        self.driver = lambda u: follow(kind, self.x, np.array(at)) if u is None else u
        self._rng = np.random.default_rng(1)
        node, settings = split(COMMON | PARAMETERS[kind] | changes)
        self.source = CommandSource(node, settings, log(kind))
        self.supervisor = Supervisor(
            node, self.source, node.signals("state"), (4, 2), lambda: self.clock(), self.sent.append
        )
        self.supervisor.set_heard(True)

    def started(self):
        self.supervisor.activate()
        self.run(0.2)
        return self

    def measured(self):
        return self.x + NOISE * self._rng.normal(size=4)

    def report(self, x=None, age=0.0):
        self.supervisor.add("js", joint_state(self.measured() if x is None else x, self.now - age))
        self.supervisor.decide()

    def tell(self, topic, message):
        """Deliver a message, or numbers as an array."""
        plain = not isinstance(message, SimpleNamespace)
        self.supervisor.add(topic, SimpleNamespace(data=np.ravel(message).tolist()) if plain else message)

    def goal(self, *points, names=NAMES):
        tolerances = {"path_tolerance": [], "goal_tolerance": [], "goal_time_tolerance": duration(0)}
        request = SimpleNamespace(trajectory=trajectory(*points, names=names), **tolerances)
        return Goal(request, self.supervisor, self.now)

    def run(self, seconds, before=None, report=None):
        """The states (k, 4) over `seconds`. Each period calls `before(t)`, then `report(t)` for the state."""
        states = []
        for t in DT * np.arange(1, round(seconds / DT) + 1):
            self.x = advance(
                self.kind, self.x, self.driver(self.sent[-1] if self.sent else None), self.blocked
            )
            self.now += DT
            if before:
                before(t)
            report(t) if report else self.report()
            self.supervisor.watch()
            states.append(self.x)
        return np.array(states)

    def warns(self, text):
        return any(text in warning for warning in self.supervisor.warnings())
