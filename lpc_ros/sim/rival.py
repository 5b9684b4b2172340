"""The fair rival for an arm: what an engineer gets in an hour from the log that lpc_ros learns from.

It is the arm's present controller, with feed-forward fitted to the log by least squares, and with its
stiffness, its integral action and the lead of that feed-forward tuned on the plant itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.signal import savgol_filter

Follower = Callable[[int, np.ndarray], np.ndarray]  # the command, of the tick and the measured state

SMOOTHING = 0.14  # s over which angles are differentiated
CREEP = 0.03  # rad/s over which dry friction changes its sign
WINDUP = 0.02  # rad; the integrator takes a larger error as this one
STIFFNESSES, INTEGRALS = (1.0, 2.0), (0.0, 2.0, 6.0)  # times the present gains; 1/s


@dataclass(frozen=True)
class FeedForward:
    """Each joint's command beyond the holding one, as a sum of inertia, viscous and dry friction, and a bias.

    Where commands are angles, each joint's angle is a term too, since the servos give way to gravity.
    """

    dt: float
    lead: int  # ticks
    by_position: bool
    weights: np.ndarray | None = None  # (joints, terms)

    def fitted(self, angles: np.ndarray, commands: np.ndarray) -> FeedForward:
        shift, terms = self._terms(angles, moving=True)
        pairs = zip(terms, (commands - shift).T, strict=True)
        return replace(self, weights=np.array([np.linalg.lstsq(A, b, rcond=None)[0] for A, b in pairs]))

    def along(self, angles: np.ndarray, moving: bool) -> np.ndarray:
        shift, terms = self._terms(angles, moving)
        return shift if self.weights is None else shift + np.einsum("jkt,jt->kj", terms, self.weights)

    def _terms(self, angles: np.ndarray, moving: bool) -> tuple[np.ndarray, np.ndarray]:
        """What leading adds to a position command (ticks, joints), and regressors (joints, ticks, terms)."""
        led = np.pad(angles, ((0, self.lead), (0, 0)), "edge")[self.lead :]
        window = round(SMOOTHING / self.dt) | 1
        speed, acceleration = (moving * savgol_filter(led.T, window, 3, order, self.dt) for order in (1, 2))
        terms = np.stack([acceleration, speed, np.tanh(speed / CREEP), np.ones_like(speed)], axis=2)
        if self.by_position:
            terms = np.concatenate([terms, np.tile(angles, (len(terms), 1, 1))], axis=2)
        return self.by_position * (led - angles), terms


@dataclass(frozen=True)
class JointController:
    """PID about a holding command. With the defaults, it passes the reference to position servos.

    `holding` gives the effort or the speed that holds the measured angles, and is None for such servos.
    """

    dt: float
    holding: Callable[[np.ndarray], np.ndarray] | None = None
    kp: np.ndarray | float = 0.0
    kd: np.ndarray | float = 0.0
    ki: np.ndarray | float = 0.0
    forward: FeedForward | None = None

    def follow(self, plan: np.ndarray) -> Follower:
        """A fresh controller for `plan`, which has the angles and then the rates of each tick."""
        angles, rates = np.hsplit(plan, 2)
        n, summed = angles.shape[1], np.zeros(angles.shape[1])
        forward = self.forward.along(angles, bool(rates.any())) if self.forward else np.zeros_like(angles)

        def command(tick: int, measured: np.ndarray) -> np.ndarray:
            behind, slower = angles[tick] - measured[:n], rates[tick] - measured[n:]
            summed[:] += self.dt * np.clip(behind, -WINDUP, WINDUP)
            held = self.holding(measured[:n]) if self.holding else angles[tick]
            return held + forward[tick] + self.kp * behind + self.kd * slower + self.ki * summed

        return command


def fair_rival(
    present: JointController,
    angles: np.ndarray,
    commands: np.ndarray,
    error: Callable[[JointController], float],
    leads: tuple[int, ...] = (0, 1),
) -> JointController:
    """The best improvement of `present`, whose log is `angles` and `commands`, by the `error` of a trial."""
    by_position = present.holding is None
    extra = commands - (np.array([present.holding(row) for row in angles]) if present.holding else angles)
    fits = [FeedForward(present.dt, lead, by_position).fitted(angles, extra) for lead in leads]
    kp, kd, unit = present.kp, present.kd, 1.0 if by_position else present.kp
    candidates = (
        replace(present, kp=stiffer * kp, kd=stiffer**0.5 * kd, ki=integral * unit, forward=fit)
        for fit, stiffer, integral in product(fits, STIFFNESSES[: 1 if by_position else None], INTEGRALS)
    )
    return min(candidates, key=error)
