"""Real arms from their URDF files, simulated by Pinocchio, with Coulomb friction and noisy encoders."""

from functools import cache
from importlib.metadata import files
from itertools import count

import numpy as np
import pinocchio as pin

from lpc_ros.sim.references import swing, through
from lpc_ros.sim.rival import JointController, fair_rival
from testbed.robots.robot import Robot

ARMS = {  # the file, and the home pose in rad
    "ur5": ("ur5_robot.urdf", [0, -1.2, 1.4, -1.0, 1.0, 0]),
    "panda": ("panda.urdf", [0, -0.4, 0, -2.0, 0, 1.8, 0.8]),
}
PHYSICS_DT = 0.002  # s
ROTOR = 0.1  # kg m², the motor's inertia as the joint feels it
FRICTION = 0.02  # of each torque limit
CREEP = 0.05  # rad/s over which friction builds up


@cache
def _model(name):
    file, home = ARMS[name]
    path = next(entry for entry in files("example-robot-data") if entry.name == file).locate()
    whole = pin.buildModelFromUrdf(str(path))
    fingers = list(range(len(home) + 1, whole.njoints))
    model = pin.buildReducedModel(whole, fingers, pin.neutral(whole))
    model.armature[:] = ROTOR
    return model


class Arm(Robot):
    """Torque commands at 50 Hz. The states are the joint angles, then their rates.

    Its own controller is a PD with gravity compensation. `compensated` is a driver that cancels gravity
    itself, and `positions_only` keeps the rates from the log and from the new controller.
    """

    interface, horizon, lost_at = "effort", 15, 0.5

    def __init__(
        self,
        name="ur5",
        seed=0,
        *,
        compensated=False,
        positions_only=False,
        delay=0,
        dt=0.02,
        noise=(1e-4, 5e-3),
    ):
        self._nominal = _model(name)
        self._nominal_data = self._nominal.createData()
        pose = np.array(ARMS[name][1], dtype=float)
        self.n = n = len(pose)
        self.joints = list(self._nominal.names)[1:]
        self.dt, self.delay, self.compensated, self.noise = dt, delay, compensated, np.repeat(noise, n)
        self.home, self.tracked = np.append(pose, np.zeros(n)), slice(n)
        self.seen = slice(n if positions_only else 2 * n)
        self.torque_max = self._nominal.effortLimit.copy()
        self.input_min, self.input_max = -self.torque_max, self.torque_max
        self.resting = np.zeros(n) if compensated else self.gravity(pose)
        self._tune(20.0 / (1 + delay))  # the PD must be slower to stay stable behind a delay
        super().__init__(seed)

    def _tune(self, bandwidth):
        """Gains that give each joint `bandwidth` rad/s and a damping ratio of 0.6, with the others free."""
        inertia = 1 / np.diag(pin.computeMinverse(self._nominal, self._nominal_data, self.home[: self.n]))
        self.kp, self.kd = inertia * bandwidth**2, inertia * 1.2 * bandwidth

    def restart(self, stream=1):
        super().restart(stream)
        self._true = self._nominal.copy()
        self._true_data = self._true.createData()

    def gravity(self, q):
        """The torque that holds the pose `q` without a payload."""
        return pin.computeGeneralizedGravity(self._nominal, self._nominal_data, q).copy()

    def pick_up(self, kilograms):
        self._true.inertias[self.n] += pin.Inertia(kilograms, np.array([0, 0, 0.05]), 1e-3 * np.eye(3))

    def brake(self, joint):
        """Stop a joint where it is, whatever the command, until `release`."""
        self._true.armature[joint] = 1e9
        self.push(self.n + joint, -self.x[self.n + joint])

    def release(self):
        self._true.armature[:] = ROTOR

    def motor_torque(self, u, q, v):
        return u + self.gravity(q) if self.compensated else u

    def advance(self, u):
        q, v, friction = self.x[: self.n], self.x[self.n :], FRICTION * self.torque_max
        for _ in range(round(self.dt / PHYSICS_DT)):
            torque = self.motor_torque(u, q, v) - friction * np.tanh(v / CREEP)
            v = v + PHYSICS_DT * pin.aba(self._true, self._true_data, q, v, torque)
            q = q + PHYSICS_DT * v
        return np.concatenate([q, v])

    def own(self, y, target):
        error = target - y
        feedback = self.kp * error[: self.n] + self.kd * error[self.n :]
        return feedback if self.compensated else feedback + self.gravity(y[: self.n])

    def present(self):
        """`own`, in the form that the fair rival starts from."""
        return JointController(self.dt, np.zeros_like if self.compensated else self.gravity, self.kp, self.kd)

    def track_rival(self, log, **options):
        """`track` under the fair rival, which is fitted to `log` and tuned on 4 s of other everyday moves."""

        def under(controller, reference, seconds, **options):
            ticks, times = count(), self.dt * np.arange(round((seconds + 1) / self.dt))
            follower = controller.follow(reference(times))
            return self.track(lambda y, _: follower(next(ticks), y), seconds, reference=reference, **options)

        self.restart(stream=2)
        moves, angles, leads = self.routine(6.0), log.x[:, : self.n], (0, self.delay + 1)
        best = fair_rival(self.present(), angles, log.u, lambda each: under(each, moves, 4.0).error, leads)
        return under(best, self.task, self.task_seconds, **options)

    def routine(self, seconds):
        """Moves of two seconds between random poses."""
        offsets = self.rng.uniform(-0.6, 0.6, (int(np.ceil(seconds / 2)), self.n))
        return through(self.home[: self.n] + np.vstack([np.zeros(self.n), offsets]), 2.0)

    def task(self, t):
        joints = np.arange(self.n)
        return self.home + swing(t, 0.25 * (-1.0) ** joints, 0.9 + 0.17 * joints)

    def tuning(self):
        weights = np.repeat([1e4, 10.0], self.n)[self.seen]
        unmeasured = 0 if len(weights) > self.n else 2  # past positions stand in for the rates
        return {
            "state_weight": weights.tolist(),
            "input_weight": (10 / self.torque_max**2).tolist(),
            "history": max(self.delay, unmeasured),
        }


class PositionArm(Arm):
    """The same arm behind its joint servos: commands are angles, and arrive two ticks late.

    Its own controller passes the reference straight to the servos.
    """

    interface = "position"

    def __init__(self, name="ur5", seed=0, *, delay=2, **options):
        super().__init__(name, seed, delay=delay, **options)
        self._tune(20.0)
        self.resting = self.home[: self.n]
        self.input_min, self.input_max = self.resting - 1, self.resting + 1
        self.restart()

    @property
    def input_scale(self):
        return np.full(self.n, 2 * np.pi)

    def motor_torque(self, u, q, v):
        torque = 4 * self.kp * (u - q) - 3 * self.kd * v + self.gravity(q)
        return np.minimum(np.maximum(torque, -self.torque_max), self.torque_max)

    def own(self, y, target):
        return target[: self.n]

    def present(self):
        return JointController(self.dt)

    def tuning(self):
        return super().tuning() | {"input_weight": [100.0] * self.n, "history": self.delay + 1}
