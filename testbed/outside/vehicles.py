"""RotorPy's quadrotors, CommonRoad's cars and a differential drive, under tuned laws with feed-forward."""

from importlib import import_module

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from testbed.outside.task import NoisyTask, midpoint

G = 9.81  # m/s²


class Quadrotor(NoisyTask):
    """RotorPy's `vehicle` under its SE(3) controller, whose position gains are multiplied by `stiffness`.

    The flight controller on board runs at 100 Hz, and takes `command`. The feed-forward of acceleration
    leads by `lead` ticks. `spin` adds a steady turn in rad/s.
    """

    INTERFACES = {  # RotorPy's name, and the inputs
        "rates": ("cmd_ctbr", ["thrust", "p", "q", "r"]),
        "attitude": ("cmd_ctatt", ["thrust", "roll", "pitch", "yaw"]),
        "velocity": ("cmd_vel", ["vx", "vy", "vz"]),
    }
    INNER_DT = 0.01  # s
    dt, lengths, unit, lost_at, outputs, angles = 0.02, (3000, 1000), "m", 1.0, [0, 1, 2], [8]
    states = ["position.x", "position.y", "position.z", "linear.x", "linear.y", "linear.z"]
    states += ["orientation.roll", "orientation.pitch", "orientation.yaw"]
    noise = [0.002] * 3 + [0.01] * 3 + [0.003] * 3

    def __init__(self, seed, testing, *, command, vehicle="hummingbird", stiffness=1.0, lead=4, spin=0.0):
        from rotorpy.controllers.quadrotor_control import SE3Control
        from rotorpy.vehicles.multirotor import Multirotor

        super().__init__(seed, testing)
        (interface, self.inputs), self._command, self._lead = self.INTERFACES[command], command, lead
        self.seen = slice(6 if command == "velocity" else None)
        self._set_plan(spin)
        data = import_module(f"rotorpy.vehicles.{vehicle}_params").quad_params
        self._law = law = SE3Control(data)
        law.kp_pos, law.kd_pos = stiffness * law.kp_pos, stiffness**0.5 * law.kd_pos
        self._body = Multirotor(
            data | {"k_w": law.kd_att},  # the Hummingbird's own 1 /s is too slow for a rate loop
            control_abstraction=interface,
            integrator_kwargs={"method": "RK23", "rtol": 0.01, "first_step": self.INNER_DT},
        )
        hover = np.full(4, np.sqrt(data["mass"] * G / (4 * data["k_eta"])))
        self.x, still = self.plan[0], np.zeros(3)
        self._state = {"x": self.x[:3], "q": np.eye(4)[3], "rotor_speeds": hover}
        self._state |= {"v": still, "w": still, "wind": still}

    def _set_plan(self, spin):
        position, yaw = np.hsplit(self.setpoints([-1.5, -1.5, 1, -0.8], [1.5, 1.5, 2, 0.8], 150, 25), [3])
        if self._command == "velocity":  # that loop keeps the nose along x
            yaw = np.zeros_like(yaw)
        yaw = yaw + spin * self.dt * np.clip(np.arange(len(yaw)) - self.handover, 0, None)[:, None]
        velocity = self.rate(position)
        self._acceleration, self._yaw_rate = self.rate(velocity), self.rate(yaw[:, 0])
        forward, left, up = Rotation.from_euler("z", yaw).inv().apply(self._acceleration + [0, 0, G]).T
        roll, pitch = np.arctan2(-left, np.hypot(forward, up)), np.arctan2(forward, up)
        self.plan = np.column_stack([position, velocity, roll, pitch, yaw])

    def present(self, tick, measured):
        target, attitude = self.plan[tick], Rotation.from_euler("xyz", measured[6:])
        wanted = self._law.update(
            tick * self.dt,
            {"x": measured[:3], "v": measured[3:6], "q": attitude.as_quat(), "w": np.zeros(3)},
            {"x": target[:3], "x_dot": target[3:6], "x_ddot": self._acceleration[tick + self._lead]}
            | {"yaw": target[8], "yaw_dot": self._yaw_rate[tick]},
        )
        if self._command == "velocity":
            return wanted["cmd_v"] + self._acceleration[tick] / self._body.k_v
        if self._command == "attitude":
            return [wanted["cmd_thrust"], *Rotation.from_quat(wanted["cmd_q"]).as_euler("xyz")]
        # `cmd_w` is in fact an angular acceleration, which the rate loop gives at this rate.
        return [wanted["cmd_thrust"], *wanted["cmd_w"] / self._body.k_w]

    def apply(self, u):
        control = {"cmd_v": u} if self._command == "velocity" else {"cmd_thrust": u[0], "cmd_w": u[1:]}
        if self._command == "attitude":
            control["cmd_q"] = Rotation.from_euler("xyz", u[1:]).as_quat()
        for _ in range(round(self.dt / self.INNER_DT)):
            self._state = self._body.step(self._state, control, self.INNER_DT)
        attitude = Rotation.from_quat(self._state["q"]).as_euler("xyz")
        self.x = np.concatenate([self._state["x"], self._state["v"], attitude])


class OnTrack(NoisyTask):
    """Laps a closed track with bends both ways, `away` metres along x from where it was logged."""

    radius: float  # m
    cruise: float  # m/s
    states = ["position.x", "position.y", "orientation.yaw", "linear.x", "angular.z"]
    unit, outputs, angles = "m", [0, 1], [2]

    def __init__(self, seed, testing, *, away=0.0, clockwise=False):
        super().__init__(seed, testing)
        bearing = np.linspace(0, 24 * np.pi, 48000)
        bulges = sum(0.15 * np.cos(lobes * bearing + self.rng.uniform(0, 6)) for lobes in (2, 3))
        points = away + self.radius * (1 + bulges) * np.exp((-1j if clockwise else 1j) * bearing)
        track = CubicSpline(np.cumsum(np.abs(np.diff(points, prepend=points[0]))), points)
        speed = self.cruise * self.setpoints([0.7], [1.3], 100, 20).ravel()
        place = track(self.dt * np.cumsum(speed))
        heading = np.unwrap(np.angle(self.rate(place)))
        self.plan = np.column_stack([place.real, place.imag, heading, speed, self.rate(heading)])
        self.x = self.plan[0]

    def lag(self, tick, measured):
        """The planned pose in the vehicle's frame: ahead, to the left, and turned."""
        (dx, dy, turned), heading = self.plan[tick, :3] - measured[:3], measured[2]
        cos, sin = np.cos(heading), np.sin(heading)
        return cos * dx + sin * dy, cos * dy - sin * dx, np.angle(np.exp(1j * turned))


class Base(OnTrack):
    """A differential drive under Kanayama's law. This one model is our own: its drives are weak and lag."""

    GAIN, LAG, LEAD = 0.9, 0.2, 2  # of the drives; s; ticks
    dt, lengths, lost_at, radius, cruise = 0.1, (1500, 600), 0.5, 1.5, 0.3
    inputs, noise = ["speed", "turn"], [0.002, 0.002, 0.003, 0.005, 0.01]

    def present(self, tick, measured):
        ahead, left, turned = self.lag(tick, measured)
        speed, turn = self.plan[tick + self.LEAD, 3:] / self.GAIN
        return [speed + 1.5 * ahead, turn + 28 * speed * left + 7 * turned]

    def apply(self, u):
        def slope(x):
            _, _, heading, speed, turn = x
            return [
                speed * np.cos(heading),
                speed * np.sin(heading),
                turn,
                *(self.GAIN * u - x[3:]) / self.LAG,
            ]

        self.x = midpoint(slope, self.x, self.dt, 4)


class Car(OnTrack):
    """CommonRoad's single-track model of its `vehicle`, with a steering servo, under Stanley's law.

    The pose is that of the rear axle. `gains` are on the distances ahead and to the left, and on the heading.
    The feed-forward of steering leads by `lead` ticks.
    """

    SERVO = 10.0  # 1/s
    dt, lengths, lost_at, radius, cruise = 0.05, (2400, 800), 3.0, 45.0, 8.0
    inputs, noise = ["steering", "acceleration"], [0.02, 0.02, 0.003, 0.03, 0.005]

    def __init__(self, seed, testing, *, vehicle=2, gains=(3.5, 3.0, 0.7), lead=3, **track):
        from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st
        from vehiclemodels.vehicle_parameters import setup_vehicle_parameters

        super().__init__(seed, testing, **track)
        self._dynamics, self._car = vehicle_dynamics_st, setup_vehicle_parameters(vehicle)
        speed, turn = self.plan[:, 3:].T
        self._gains, self._lead, self._acceleration = gains, lead, self.rate(speed)
        self._steering = np.arctan((self._car.a + self._car.b) * turn / speed)
        centre, heading = self.x[:2] + self._to_centre(self.x[2]), self.x[2]
        # The first two rates of a plan are one-sided differences.
        self._state = np.array([*centre, self._steering[2], speed[2], heading, turn[2], 0.0])

    def _to_centre(self, heading):
        return self._car.b * np.array([np.cos(heading), np.sin(heading)])

    def present(self, tick, measured):
        (ahead, left, turned), (along, across, heading) = self.lag(tick, measured), self._gains
        slower = self.plan[tick, 3] - measured[3]
        return [
            self._steering[tick + self._lead] + heading * turned + np.arctan(across * left / measured[3]),
            self._acceleration[tick] + along * ahead + 2 * np.sqrt(along) * slower,
        ]

    def apply(self, u):
        def slope(state):
            return self._dynamics(state, [self.SERVO * (u[0] - state[2]), u[1]], self._car)

        self._state = midpoint(slope, self._state, self.dt, 4)
        *centre, _, speed, heading, turn, _ = self._state
        self.x = np.array([*centre - self._to_centre(heading), heading, speed, turn])
