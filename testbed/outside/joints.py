"""An arm or a servo as its driver shows it: late commands, counted angles, and rates made by differencing."""

from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lpc_ros.sim.references import minimum_jerk
from lpc_ros.sim.rival import JointController, fair_rival
from testbed.outside.task import Task, follow
from testbed.robots.robot import rms

LOG_SECONDS, TEST_SECONDS, TUNING_SECONDS, SPARE_SECONDS = 60.0, 10.0, 4.0, 3.0
TEST_SEEDS, TUNING_SEED = 100, 999  # added to the log's seed; of the motion on which the rival is tuned
POSES = 200
BANDWIDTH, DAMPING = 12.0, 0.8  # of the PD under effort commands, in rad/s
POSITION_GAIN = 8.0  # 1/s, of the loop around velocity commands


class Motion(NamedTuple):
    """Minimum-jerk moves between random poses."""

    reach: float = 0.6  # rad to either side
    centre: float = 0.0  # rad from home
    slowness: float = 1.0  # times 1.2 to 2.2 s a move; 0 gives steps, which nothing announces
    pause: float | None = None  # s after a move; by default up to 0.3
    cycle: int = POSES  # poses after which it repeats

    def angles(self, home, seed, seconds, dt):
        rng = np.random.default_rng(seed)
        poses = home + self.centre + rng.uniform(-self.reach, self.reach, (POSES, len(home)))
        durations, pauses = self.slowness * rng.uniform(1.2, 2.2, POSES), rng.uniform(0, 0.3, POSES)
        rows = [poses[0]] * round(0.5 / dt)
        for here, there in pairwise(np.arange(POSES) % self.cycle):
            blend, _ = minimum_jerk(np.linspace(0, 1, round(durations[here] / dt)))
            rows += list(poses[here] + np.outer(blend, poses[there] - poses[here]))
            rows += [poses[there]] * round((self.pause or pauses[here]) / dt)
        return np.array(rows[: round((seconds + SPARE_SECONDS) / dt)])


MOVES = Motion()


class Joints(Task):
    """`build(command)` gives the mechanism. Its encoders have `bits`, and commands are `delay` ticks late.

    The log is of `routine`. The test is of `motion`, or else of the log's very own moves.
    """

    unit, lost_at = "rad", 0.5

    def __init__(
        self, build, seed, testing, *, command="position", bits=17, delay=1, routine=MOVES, motion=MOVES
    ):
        self._mechanism, self._command, self._delay = build(command=command), command, delay
        self.dt, self._count = 0.01 if command == "effort" else 0.02, 2 * np.pi / 2**bits
        self.grace = round(0.5 / self.dt)  # in which the sag that the last controller left is taken out
        numbers = range(len(self._mechanism.home))
        self.states = [f"joint{i}_{field}" for field in ("position", "velocity") for i in numbers]
        self.inputs = [f"joint{i}_{command}_command" for i in numbers]
        self._controller = self._present_controller()
        if testing and motion:
            self._set_plan(motion, TEST_SEEDS + seed, TEST_SECONDS)
        else:
            self._set_plan(routine, seed, TEST_SECONDS if testing else LOG_SECONDS)

    def _present_controller(self):
        if self._command == "position":
            return JointController(self.dt)
        if self._command == "velocity":
            return JointController(self.dt, np.zeros_like, POSITION_GAIN)
        kp, kd = np.outer([BANDWIDTH**2, 2 * DAMPING * BANDWIDTH], self._mechanism.inertia)
        return JointController(self.dt, self._mechanism.gravity, kp, kd)

    def _set_plan(self, motion, seed, seconds):
        self._motion, self.ticks, smooth = motion, round(seconds / self.dt), motion.slowness > 0
        self._path = path = motion.angles(self._mechanism.home, seed, seconds, self.dt)
        self.plan = np.hstack([path, smooth * np.gradient(path, self.dt, axis=0)])
        # A PD compares the measured rate with the reference's, so it makes both in the same way.
        self._differenced = np.hstack([path, smooth * np.diff(path, axis=0, prepend=path[:1]) / self.dt])

    def start(self):
        """Rest for a second under the present controller."""
        self._angles = self._counted = pose = self._path[0]
        self._mechanism.place(pose)
        self._follower, holding = self._controller.follow(self._differenced), self._controller.holding
        self._in_transit = [holding(pose) if holding else pose] * self._delay
        for _ in range(round(1 / self.dt)):
            self.standing = self.present(0, self.read())
            self.apply(self.standing)

    def _in_counts(self, angles):
        return self._count * np.round(angles / self._count)

    def read(self):
        before, self._counted = self._counted, self._in_counts(self._angles)
        return np.concatenate([self._counted, (self._counted - before) / self.dt])

    def apply(self, u):
        self._in_transit.append(self._in_counts(u) if self._command == "position" else u)
        self._angles = self._mechanism.move(self._in_transit.pop(0), self.dt)

    def errors(self, tick):
        return self._angles - self._path[tick]

    def present(self, tick, measured):
        return self._follower(tick, measured)

    def rival(self, readings, commands):
        trial, smooth = copy(self), self._motion.slowness > 0
        trial._set_plan(MOVES if smooth else self._motion, TUNING_SEED, TUNING_SECONDS)

        def error(candidate):
            return follow(trial, candidate.follow(trial._differenced))[2].error

        angles, leads = np.hsplit(readings, 2)[0], (0, self._delay + 1) if smooth else (0,)
        return fair_rival(self._controller, angles, commands, error, leads).follow(self._differenced)

    def preview(self, tick, horizon):
        return super().preview(tick, horizon) if self._motion.slowness else self.plan[tick]

    def roughness(self, commands):
        """The RMS second difference over all joints, since the first is mostly the motion itself."""
        return [rms(np.diff(commands, 2, axis=0))]
