"""A six-joint arm with dry friction, the PD that it comes with, a takeover from that PD, and a rival's."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from lpc_ros.control.controller import Controller
from lpc_ros.sim.loop import Run
from lpc_ros.sim.mujoco_arm import MujocoArm
from lpc_ros.sim.options import Arm6Options
from lpc_ros.sim.references import Reference, preview, swing, through
from lpc_ros.sim.rival import JointController, fair_rival

JOINTS = ("base", "shoulder", "elbow", "wrist_1", "wrist_2", "wrist_3")
STATE_NAMES = [f"{joint} {unit}" for unit in ("(rad)", "(rad/s)") for joint in JOINTS]
INPUT_NAMES = [f"{joint} (N m)" for joint in JOINTS]
COMMAND_TOPIC = "forward_effort_controller/commands"
TORQUE_MAX = (150.0, 150.0, 150.0, 28.0, 28.0, 28.0)  # N m
HOME = np.array([0, -1.2, 1.4, -1.0, 1.0, 0])  # rad
NOISE_SCALE = np.repeat([1.0, 50.0], len(JOINTS))  # a rate is about as noisy as a difference over one tick
# The PD gives each joint a bandwidth of 20 rad/s and a damping ratio of 0.6 at HOME, with the others free.
KP = np.array([710.0, 690.0, 220.0, 46.0, 44.0, 40.0])  # N m/rad
KD = 0.06 * KP  # N m s/rad
LEG, REACH, LEGS = 2.0, 0.6, 1800  # s per move, rad around HOME, and an hour of moves
LOG_SECONDS, TRIAL_SECONDS = 60.0, 4.0  # of those moves: in a log, and to try one tuning of the rival
PERIOD = 12.0  # s of the wave
LEAD_IN = 1.0  # s of the wave before the comparison starts, so that the takeover comes in mid-motion
JOLT = 0.5  # s after the takeover in which a jolt would show
RIVAL_PREVIEW = 10  # ticks of reference beyond a run, which the rival differentiates
LOST = 0.5  # rad of error

# About the size and mass of a UR5. Dry friction is 2% of each torque limit.
MODEL = """
<mujoco model="six_joint_arm">
  <option integrator="implicitfast"/>
  <default>
    <joint axis="0 1 0" armature="0.1" damping="0.5" frictionloss="3"/>
    <geom type="capsule" size="0.05" contype="0" conaffinity="0"/>
    <default class="wrist">
      <joint damping="0.1" frictionloss="0.56"/>
      <geom size="0.04"/>
    </default>
  </default>
  <worldbody>
    <body pos="0 0 0.09">
      <joint name="base" axis="0 0 1"/>
      <geom fromto="0 0 0 0 0.13 0" mass="3.7"/>
      <body pos="0 0.13 0">
        <joint name="shoulder"/>
        <geom fromto="0 0 0 0.425 0 0" mass="8.4"/>
        <body pos="0.425 -0.12 0">
          <joint name="elbow"/>
          <geom fromto="0 0 0 0.39 0 0" mass="2.3"/>
          <body pos="0.39 0 0" childclass="wrist">
            <joint name="wrist_1"/>
            <geom fromto="0 0 0 0 0.09 0" mass="1.2"/>
            <body pos="0 0.09 0">
              <joint name="wrist_2" axis="0 0 -1"/>
              <geom fromto="0 0 0 0 0 -0.095" mass="1.2"/>
              <body pos="0 0 -0.095">
                <joint name="wrist_3"/>
                <geom fromto="0 0 0 0 0.15 0" mass="1"/>
              </body>
            </body>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
"""


class Arm6(MujocoArm):
    def __init__(self, dt: float = 0.02) -> None:
        super().__init__(MODEL, TORQUE_MAX, dt)
        self._data.qpos[:] = HOME
        self._at_rest = self._mujoco.MjData(self._model)

    def gravity(self, angles: np.ndarray) -> np.ndarray:
        """The torques that hold the arm at `angles`."""
        self._at_rest.qpos[:] = angles
        self._mujoco.mj_forward(self._model, self._at_rest)
        return self._at_rest.qfrc_bias.copy()

    def pd(self, measured: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The command of the arm's own controller: a PD with exact gravity compensation."""
        position_error, rate_error = np.split(target - measured, 2)
        torque = KP * position_error + KD * rate_error + self.gravity(measured[: len(JOINTS)])
        return np.clip(torque, -self._torque_max, self._torque_max)


def motion(options: Arm6Options) -> Reference:
    """The arm's everyday moves between random poses, or the wave on which controllers are compared."""
    if options.motion == "wave":
        home, signs = np.append(HOME, np.zeros(len(JOINTS))), np.resize([1.0, -1.0], len(JOINTS))
        return lambda t: home + swing(t, 0.25 * signs, 2 * np.pi / PERIOD * np.array([2, 3, 2, 4, 3, 2]))
    offsets = np.random.default_rng([options.seed, 1]).uniform(-REACH, REACH, (LEGS, len(JOINTS)))
    offsets[0] = 0.0
    return through(HOME + offsets, LEG)


def simulate(
    options: Arm6Options, controller: Controller | JointController | None = None
) -> tuple[Run, np.ndarray]:
    """What arm6_sim does, without ROS: the PD, and from `options.activate_at` on the `controller`.

    Returns the run, in the form of arm6_sim's trace, and the measured state of each of its rows.
    """
    arm, rng = Arm6(options.dt), np.random.default_rng(options.seed)
    ticks, takeover = (
        round(options.duration / options.dt),
        max(1, round((options.activate_at or 0) / options.dt)),
    )
    horizon = controller.settings.horizon if isinstance(controller, Controller) else RIVAL_PREVIEW
    plan = preview(motion(options), 0, options.dt, ticks + horizon)
    rival = controller.follow(plan) if isinstance(controller, JointController) else None
    rows = []
    for tick in range(ticks):
        x, ahead = arm.state, plan[tick : tick + horizon + 1]
        measured = x + options.noise * NOISE_SCALE * rng.standard_normal(len(x))
        if isinstance(controller, Controller) and tick == takeover:
            controller.reset(arm.torque)
        ours, started = controller if tick >= takeover else None, time.perf_counter()
        if isinstance(ours, Controller):
            u = ours.step(measured, ahead)
        else:
            u = rival(tick, measured) if ours and rival else arm.pd(measured, ahead[0])
        rows.append(
            (tick * options.dt, x, ahead[0], np.append(u, not ours), time.perf_counter() - started, measured)
        )
        arm.step(u)
        if np.abs(x - ahead[0])[: len(JOINTS)].max() > LOST:
            break
    t, x, r, u, tick_times, measured = map(np.array, zip(*rows, strict=True))
    return Run(t, x, r, u, tick_times, final=arm.state), measured


def tuned_rival(options: Arm6Options) -> JointController:
    """The PD with feed-forward fitted to a log of its everyday moves, and with gains tuned on other moves."""
    everyday = replace(options, motion="waypoints", duration=LOG_SECONDS, activate_at=None)
    log, measured = simulate(everyday)
    trial = replace(everyday, duration=TRIAL_SECONDS, seed=options.seed + 1)

    def error(candidate: JointController) -> float:
        run, _ = simulate(trial, candidate)
        return float(np.mean((run.x - run.r)[:, : len(JOINTS)] ** 2))

    pd = JointController(options.dt, Arm6(options.dt).gravity, KP, KD)
    return fair_rival(pd, measured[:, : len(JOINTS)], log.u[:, :-1], error)


@dataclass(frozen=True)
class Tracking:
    """How one controller did, over all joints. Steps are changes of a command from one tick to the next."""

    error: float  # rad RMS
    largest_error: float  # rad
    largest_step: float  # as a share of the joint's torque limit


@dataclass(frozen=True)
class Takeover:
    time: float  # s
    pd: Tracking  # from LEAD_IN until the takeover
    ours: Tracking  # from then on
    jolt: Tracking  # in the first JOLT seconds of that

    @property
    def lost(self) -> bool:
        return not self.ours.largest_error < LOST


def takeover(run: Run) -> Takeover | None:
    """Compare the controllers in a trace, whose last column is 1 under the PD. None unless both ran."""
    torques, under_pd = run.u[:, :-1], run.u[:, -1] > 0
    before = under_pd & (run.t >= LEAD_IN)
    if under_pd.all() or not before.any():
        return None
    errors = np.abs(run.x - run.r)[:, : len(JOINTS)]
    steps = np.abs(np.diff(torques, axis=0, prepend=torques[:1])) / TORQUE_MAX
    when = float(run.t[np.argmin(under_pd)])
    pd, ours, jolt = (
        Tracking(float(np.sqrt(np.mean(errors[rows] ** 2))), errors[rows].max(), steps[rows].max())
        for rows in (before, ~under_pd, ~under_pd & (run.t < when + JOLT))
    )
    return Takeover(when, pd, ours, jolt)
