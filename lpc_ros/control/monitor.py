"""The fault monitor: why a reading differs from its prediction, and what may be learned from it.

    Hypothesis                 Evidence                                          Then
    as expected                none of the below                                 the filter updates everything
    at rest                    no state moves by more than its noise             the weights stay, as they
                                                                                 would drift with that noise
    bad readings               a miss beyond the state's range in the log, or    nothing is learned
                               one or two outliers
    a load                     innovations that keep to one side                 the load is estimated afresh
    an input without effect    the plant moves as if the input were off          back to a checkpoint, and no
                                                                                 learning until it acts again

To the filter, an actuator that is off looks like a load that cancels the command, and the two wind up
together. Only a model from before the fault can tell them apart, which is what the checkpoint is for.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lpc_ros.control.cost import wrap
from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.learner import GATE, Learner
from lpc_ros.control.learning.model import Model
from lpc_ros.control.limits import Limits
from lpc_ros.control.transitions import Array, Transitions

MEMORY = 0.2  # share of the innovations' running mean that each tick replaces
BLOCK = 8  # ticks between two judgements of the inputs' effect
WINDOW = 32  # ticks over which a changing input is judged, and for which a checkpoint is on probation
SLIGHT = 0.25  # share of an effect that counts as none; an actuator that is only weak is learned
LONG = 100  # ticks for which a limit may bind in ordinary work
WHOLE_RANGE = 2.0  # half-ranges; the miss that marks a bad reading, which is inflated with the noise
OVERFLOW = 1e6  # half-ranges from the data, at which the filter's arithmetic is no longer safe

_LEARNED = ("weights", "covariance", "load")
_BIASED = GATE * math.sqrt(MEMORY / (2 - MEMORY))  # the gate, for a running mean of white noise


def _checkpoint(model: Model) -> Model:
    return replace(model, **{name: getattr(model, name).copy() for name in _LEARNED})


class FaultMonitor:
    """Stands between the readings and `learner`. `data` names the signals.

    Each tick, call `observe` with the reading and `note` with the command. `stalled` lists the inputs that
    have no effect.
    """

    def __init__(self, learner: Learner, data: Transitions, limits: Limits) -> None:
        self._learner, self._filter, self._model = learner, learner.filter, learner.model
        self._states, self._inputs = data.state_names, data.input_names
        self._servo_states, self._wild = limits.servo_states, WHOLE_RANGE * learner.inflation**0.5
        self._checkpoints = [_checkpoint(self._model) for _ in range(2)]  # trusted, and on probation
        self._live, *self._dynamics = map(Dynamics, [self._model, *self._checkpoints])
        self._driven = self._model.certainty.argmax(axis=0)  # the state that each input most clearly drives
        self._usual = np.sqrt(np.mean(self._effects(learner.pool.z[:: len(learner.pool) // 50 + 1]) ** 2, 0))
        self._noise = GATE * np.sqrt(self._model.noise[0] + self._model.noise[1])
        self._evident = np.maximum(self._model.usual_miss[self._driven] * GATE, SLIGHT * self._usual)
        self._recent = np.zeros((WINDOW, len(self._filter.measured)))
        self.reset()

    def reset(self) -> None:
        """Control has stopped. The checkpoints are kept."""
        self.stalled: tuple[int, ...] = ()
        self._tick = self._stored = self._calm = 0
        self._bias = [0.0] * len(self._states)
        self._side = [0] * len(self._inputs)  # the limit that each input touched last
        self._held = [0] * len(self._inputs)  # and for how many ticks it has been there
        self._swings: list[list[int]] = [[] for _ in self._inputs]  # when it went from one limit to the other
        self._outliers = 0.0  # their share of the last ticks
        self._resting = False
        self._strained = False  # whether a limit has bound during this probation
        self._outside = 0  # ticks for which a state has been at its soft limit
        self._last_bad = -LONG
        self._warning, self._warned = "", -LONG

    def roll_back(self) -> None:
        """Put the model back to the trusted checkpoint."""
        self._copy(self._checkpoints[0], self._model)
        self._copy(self._checkpoints[0], self._checkpoints[1])

    def observe(self, x: Array) -> Array | None:
        """Take in a reading (n,). Returns the error of its prediction, if there was one."""
        estimator = self._filter
        self._tick += 1
        if not estimator.compare(x):
            estimator.restart()
            self._calm += 1
            return None
        if not (estimator.miss < self._wild and estimator.extent < OVERFLOW):
            self._reject()
            return estimator.error.copy()
        # A glitch makes two outliers, one as it comes and one as it goes. Only further ones teach.
        estimator.update(not (self.stalled or self._resting), self._outliers > MEMORY)
        if self.stalled:
            self._model.load[:] = self._checkpoints[0].load
        else:
            self._look_for_load()
        self._outliers += MEMORY * (estimator.gated - self._outliers)
        if self._outliers > 1 - SLIGHT:
            self._warn_of_misses()
        self._calm = 0 if estimator.gated or self.stalled else self._calm + 1
        self._learner.remember(self._calm)
        self._recent[self._stored % WINDOW] = estimator.measured
        self._stored += 1
        if self._stored % BLOCK == 0:
            with np.errstate(all="ignore"):  # readings far beyond the data may overflow
                self._review()
        return estimator.error.copy()

    def note(self, command: Array, box: list[tuple[float, float]]) -> bool:
        """Take in the command and the limits that it had. Returns whether it is at one."""
        saturated = False
        for i, (u, (low, high)) in enumerate(zip(command.tolist(), box, strict=True)):
            if low < u < high:
                self._held[i] = 0
            else:
                saturated = self._strained = True
                self._touch(i, (u >= high) - (u <= low))
        return saturated

    def note_state(self, x: Array, reference: Array, limits: Limits) -> None:
        """Take in a state and its reference, to see whether a soft limit keeps the two apart."""
        binding = (np.maximum(x, reference) > limits.state_max) | (
            np.minimum(x, reference) < limits.state_min
        )
        self._outside = self._outside + 1 if binding.any() else 0
        if self._outside > LONG:
            name = self._states[binding.argmax()]
            self._warn(
                f"{name} or its reference stays beyond state_min or state_max: widen them, if that is safe"
            )

    @property
    def warning(self) -> str | None:
        """Why control seems to be going."""
        if self.stalled:
            name = self._inputs[self.stalled[0]]
            return f"{name} has far less effect than in the data: is its actuator off or stuck?"
        return self._warning if self._tick - self._warned <= BLOCK else None

    def _warn(self, warning: str) -> None:
        self._warning, self._warned = warning, self._tick

    def _warn_of_misses(self) -> None:
        with np.errstate(all="ignore"):
            name = self._states[np.argmax(np.abs(self._filter.error) / self._noise)]
        self._warn(f"{name} stays far from its predictions: its sensor is faulty, or the model does not fit")

    def _reject(self) -> None:
        """Act on the reading, as the plant may really have jumped, but learn nothing across it."""
        self._filter.restart()
        self._filter.interrupt()
        if self._tick - self._last_bad <= BLOCK + self._model.features.history:
            self._warn_of_misses()
        self._last_bad, self._calm = self._tick, 0

    def _review(self) -> None:
        """Weigh the hypotheses that take a window of ticks to tell."""
        rows = self._recent[np.arange(max(self._stored - WINDOW, 0), self._stored) % WINDOW]
        m, width = len(self._inputs), len(self._inputs) + len(self._states)
        z, x_next = rows[:, width:].copy(), rows[:, m:width]
        self._resting = bool((x_next.std(axis=0) < self._noise).all())
        self._look_for_stalls(z, x_next)
        if self._stored % WINDOW == 0:
            self._end_probation(z)

    def _look_for_load(self) -> None:
        for i, nu in enumerate(self._filter.normalised.tolist()):
            self._bias[i] = bias = self._bias[i] + MEMORY * (nu - self._bias[i])
            if abs(bias) > _BIASED and nu * bias > 0 and self._learner.tracks_load:
                self._filter.widen_load(i, MEMORY * self._filter.error[i] ** 2)

    def _touch(self, i: int, side: int) -> None:
        self._held[i] = self._held[i] + 1 if side == self._side[i] else 1
        if side * self._side[i] < 0:
            self._swings[i] = swings = [*self._swings[i][-2:], self._tick]
            # It is no fault of the loop if it goes as predicted, as in a swing-up, or follows bad readings.
            surprised = self._calm < self._tick - swings[0] <= WINDOW and self._last_bad < swings[0]
            if len(swings) == 3 and surprised:
                self._warn(f"{self._inputs[i]} bangs between its limits: raise input_step_weight")
        elif self._held[i] > LONG:
            self._warn(
                f"{self._inputs[i]} has been at its limit for long: the reference may be out of its reach"
            )
        self._side[i] = side

    def _look_for_stalls(self, z: Array, x_next: Array) -> None:
        """A load that is being carried looks like an input without effect, until the input changes or can
        do no more. So an input is judged by its changes, or if it has stayed at one limit, by its level."""
        features = self._model.features
        missed = wrap(x_next - self._dynamics[0].next_states(z), features.angles).take(self._driven, axis=1)
        if not (self.stalled or any(self._held) or (abs(missed) > (1 - SLIGHT) * self._evident).any()):
            return  # an evident change cannot have gone missing
        due = self._effects(z)
        shown = due + missed
        # The latest changes do not count yet, as the plant may answer a little later than the model.
        changing, level = due[: -BLOCK // 2].std(axis=0), due[-BLOCK // 2 :].mean(axis=0)
        acts = shown[-BLOCK // 2 :].mean(axis=0) * np.sign(level)
        dead = (changing > self._evident) & (shown.std(axis=0) < SLIGHT * changing) & (len(z) == WINDOW)
        steady = [not swings or self._tick - swings[-1] > WINDOW for swings in self._swings]
        at_limit = (np.array(self._held) > features.history + BLOCK // 2) & steady
        dead |= at_limit & (np.abs(level) > self._evident) & (acts < SLIGHT * np.abs(level))
        if dead.any() and not self.stalled:
            self.roll_back()
        for i in self.stalled:  # until it is seen to act
            dead[i] |= acts[i] < max(self._evident[i], SLIGHT * abs(level[i]))
        self.stalled = tuple(np.flatnonzero(dead).tolist())

    def _end_probation(self, z: Array) -> None:
        """Trust the newer checkpoint if the model has had no reason to leave it."""
        drift = (self._live.next_states(z) - self._dynamics[1].next_states(z)).mean(axis=0)[self._driven]
        if not self._strained and (np.abs(drift) <= SLIGHT * self._usual).all():
            self._copy(self._checkpoints[1], self._checkpoints[0])
        self._copy(self._model, self._checkpoints[1])
        self._strained = False

    def _effects(self, z: Array) -> Array:
        """By the trusted model, how far each input moves its driven state in the windows z (k, d), as (k, m).
        An input is off at the middle of its range, and a target at its joint."""
        features, predict = self._model.features, self._dynamics[0].next_states
        m, width = features.m, features.m + features.n
        expected, off = predict(np.ascontiguousarray(z)), np.repeat(z[None], m, axis=0)
        for j, servo in enumerate(self._servo_states):
            off[j, :, j::width] = features.centre[j] if servo < 0 else z[:, m + servo :: width]
        without = predict(off.reshape(-1, z.shape[1])).reshape(m, len(z), -1)[np.arange(m), :, self._driven]
        return expected[:, self._driven] - without.T

    @staticmethod
    def _copy(source: Model, target: Model) -> None:
        for name in _LEARNED:
            getattr(target, name)[:] = getattr(source, name)
