"""Commands without effect: noticing them, and undoing what they taught the model.

To the filter, a drive that is off looks like a load that cancels the command, so the load and the command
wind up together. Only a model from before the fault can tell that the plant should have moved.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.cost import wrap
from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.model import Model
from lpc_ros.control.limits import Limits
from lpc_ros.control.transitions import Array

LEARNED = ("weights", "covariance", "load", "noise")  # the arrays of a model that the filter changes
TICKS = 4  # over which an input's effect is judged
CHANGE = 0.025  # share of an input's range from one tick to the next; friction may hide a smaller step
LOST = 0.75  # share of an input's effect that must be missing; a drive that is only weak is learned
STILL = 0.1  # share of its expected change below which a state stands still
EVIDENT = 4.0  # standard deviations of the noise that the expected effect must exceed
PROBATION = 1.0  # s, and at least 10 ticks, that a copy of the model must hold good before it is trusted
SLIGHT = 0.1  # share of an input's usual effect that is negligible, as a drift of the model or as evidence


class _Checkpoint:
    def __init__(self, model: Model) -> None:
        self.model = replace(model, **{name: getattr(model, name).copy() for name in LEARNED})
        self.dynamics = Dynamics(self.model)


class StallCheck:
    """Keeps a trusted copy of `model`, which the filter changes in place, and compares the plant with it."""

    def __init__(self, model: Model, dt: float) -> None:
        self._model, self._dynamics = model, Dynamics(model)
        self._driven = model.certainty.argmax(axis=0)  # for each input, the state that it most clearly drives
        self._trusted = self._candidate = _Checkpoint(model)
        self._probation, self._age, self._saturated = max(10, round(PROBATION / dt)), 0, False
        self._lags = model.features.history + 1
        self._past: deque[tuple[Array, Array]] = deque(maxlen=self._lags + TICKS)  # (command, next state)
        self._at_limit = 0  # ticks in a row with an input at a limit
        self.stalled: int | None = None  # the input that has no effect; nothing may be learned meanwhile

    def rest(self) -> None:
        """Skip a tick, over which the command is unknown."""
        self._past.clear()
        self._at_limit, self.stalled = 0, None

    def check(self, command: Array, x: Array, saturated: bool, limits: Limits) -> None:
        """Take a tick: `command` (m,), `saturated` or not, has led to `x` (n,)."""
        changed = bool(self._past) and self._changed(command, self._past[0][0], limits).any()
        self._past.appendleft((command, x))
        self._at_limit = self._at_limit + 1 if saturated else 0
        self._age += 1
        self._saturated |= saturated
        if len(self._past) < self._lags + TICKS:
            return
        if changed or self._at_limit >= TICKS or self.stalled is not None:
            self._judge(limits)
        if self._age >= self._probation:
            z = self._windows()[0]
            drift = (self._dynamics.next_states(z) - self._candidate.dynamics.next_states(z)).mean(axis=0)
            if not self._saturated and (np.abs(drift[self._driven]) <= SLIGHT * self._usual_effects(z)).all():
                self._trusted = self._candidate
            self._candidate, self._age, self._saturated = _Checkpoint(self._model), 0, False

    def roll_back(self) -> None:
        """Put the model back to the trusted copy."""
        for name in LEARNED:
            getattr(self._model, name)[:] = getattr(self._trusted.model, name)
        self._candidate = self._trusted

    def _windows(self) -> tuple[Array, Array]:
        """The model's windows (TICKS, d) of the last ticks, and the states (TICKS, n) that followed them."""
        u, x = map(np.array, zip(*self._past, strict=True))
        ticks = np.hstack([u[:-1], x[1:]])
        return ticks[np.arange(TICKS)[:, None] + np.arange(self._lags)].reshape(TICKS, -1), x[:TICKS]

    def _usual_effects(self, z: Array) -> Array:
        """How far each input (m,), held at half its range in the data, moves its driven state in a tick."""
        features, m = self._model.features, len(self._driven)
        slopes = features.held(self._trusted.dynamics.jacobians(z[:1])[0, self._driven])
        return np.abs(slopes.diagonal()) / features.gain[:m]

    def _judge(self, limits: Limits) -> None:
        """Look for an input whose driven state stands still although it should move, and roll back.

        A load that is being carried looks the same. So the input must also be at a limit or keep changing.
        """
        model, predict = self._trusted.model, self._trusted.dynamics.next_states
        features = model.features
        m, angles, (z, x_next) = features.m, features.angles.tolist(), self._windows()
        u, x, expected = z[:, :m], z[:, m : m + features.n], predict(z)
        should, did = wrap(expected - x, angles), wrap(x_next - x, angles)
        noise = EVIDENT * np.sqrt((2 * model.noise[0] + model.noise[1]) / TICKS)
        due, done = np.abs(should.mean(axis=0)), np.abs(did.mean(axis=0))
        still = (due > noise) & (done < STILL * due + noise / 2)
        if self.stalled is not None and still[self._driven[self.stalled]]:
            return
        self.stalled = None
        acting = z.reshape(-1, m + features.n)[:, :m]  # with dead time, these are the older commands
        at_limit = (acting.max(axis=0) <= limits.input_min) | (acting.min(axis=0) >= limits.input_max)
        changing = self._changed(u[:-1], u[1:], limits).sum(axis=0) >= 2
        for j in np.flatnonzero(still[self._driven] & (at_limit | changing)):
            i, neutral = self._driven[j], z.copy()
            neutral[:, j :: m + features.n] = features.centre[j]
            effect, missing = (expected - predict(neutral))[:, i], (should - did)[:, i]
            least = SLIGHT * self._usual_effects(z)[j]
            if at_limit[j]:
                lost = abs(effect.mean()) > max(least, noise[i]) and missing.mean() / effect.mean() > LOST
            else:
                change, shown = np.linalg.norm(np.diff([effect, effect - missing]), axis=1)
                lost = change > max(least, TICKS * noise[i]) and shown < (1 - LOST) * change
            if lost:
                self.stalled = int(j)
                self.roll_back()
                return

    @staticmethod
    def _changed(u: Array, before: Array, limits: Limits) -> NDArray[np.bool_]:
        return np.abs(u - before) > CHANGE * (limits.input_max - limits.input_min)
