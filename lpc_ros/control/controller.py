"""A tick of either method: observe, solve backward, act."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpc_ros.control.cost import Cost
from lpc_ros.control.dead_band import DeadBand
from lpc_ros.control.direct.method import Direct
from lpc_ros.control.health import doubts
from lpc_ros.control.learning.excitation import require_excitation
from lpc_ros.control.learning.learner import Learner
from lpc_ros.control.limits import Limits
from lpc_ros.control.monitor import FaultMonitor
from lpc_ros.control.options import SettingError, options
from lpc_ros.control.problem import Method, Plan, Problem
from lpc_ros.control.resampled.holding import Holding
from lpc_ros.control.resampled.planner import Resampled
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array, Transitions

MAX_WINDOW = 256  # (states + inputs) x (history + 1); a tick grows with its square, times the states
LEAST_JITTER = 1e-4  # periods²; less is forgotten, which spares a tick the work
MOST_JITTER = 0.5  # periods², about that of missing every fifth tick; more makes the loop sluggish
JITTER_KEPT = 0.99  # share left after each tick, since one hold-up of a computer heralds more


@dataclass
class StepReport:
    """What the last `step` did."""

    command: Array
    path: Array | None  # predicted states (horizon + 1, n); None for `direct` and after a failure
    cost: float  # predicted over the horizon; NaN after a failure
    critic_iterations: int
    actor_iterations: int
    prediction_error: Array | None  # measured minus predicted state (n,); None without a transition
    outside_data: bool
    saturated: bool  # an input is at its minimum or maximum
    failure: str | None  # why the solve failed, in which case the last good policy acted
    warning: str | None = None  # why control seems to be going, although the solve succeeded
    stalled: tuple[int, ...] = ()  # the inputs that have no effect; nothing is learned meanwhile


def _vector(name: str, values: ArrayLike, *shapes: tuple[int, ...]) -> Array:
    array = np.ascontiguousarray(values, float)
    if array.shape not in shapes:
        raise ValueError(f"{name} has shape {array.shape}; expected {' or '.join(map(str, shapes))}")
    if 0 in np.isfinite(array).tobytes():  # in a fifth of the time of `all`
        raise ValueError(f"{name} must be finite; found {array.tolist()}")
    return array


class Controller:
    """Controls the plant that `data` came from. Call `step` once per tick and apply what it returns.

    `data` holds the transitions of n states and m inputs, which are fitted here. Raises `ValueError` if the
    settings do not suit those sizes, or if the data is too little or cannot show the effect of an input.
    `report` describes the last step, and `warnings` lists the doubts about the data that did not stop it.

    >>> rng = np.random.default_rng(0)
    >>> x, u = rng.uniform(-1, 1, (2, 30, 1))
    >>> controller = Controller(Settings(state_weight=1, input_weight=1), Transitions(x, u, x + u))
    >>> controller.step([1.0]).round(3).tolist()
    [-0.618]
    """

    def __init__(self, settings: Settings, data: Transitions) -> None:
        if not (isinstance(settings, Settings) and isinstance(data, Transitions)):
            found = f"{type(settings).__name__}, {type(data).__name__}"
            raise SettingError(f"expected Controller(Settings, Transitions); found Controller({found})")
        self.settings = settings
        self.n, self.m = n, m = data.x.shape[1], data.u.shape[1]
        check_sizes(settings, n, m)
        self.cost, self.limits = Cost(settings, n, m), Limits(settings, n, m)
        require_excitation(data, settings.history)
        self._learner = Learner(settings, data)
        self.model, self.pool, self._filter = self._learner.model, self._learner.pool, self._learner.filter
        self._method = self._make_method(settings, self.cost, self.limits)
        self._direct = settings.method == "direct"
        # [u_k, x_k, u_k-1, x_k-1, ...]. The paper's method acts on the state as it was measured.
        window = self._filter.measured if self._direct else self._filter.window
        self._x, self._past, self._previous = window[m : m + n], window[m + n :], window[m + n : 2 * m + n]
        self._monitor = FaultMonitor(self._learner, data, self.limits)
        self._dead_band = DeadBand(settings.servo_states)
        self.report: StepReport | None = None
        self.warnings = doubts(settings, self.model, data)
        self._plan: Plan | None = None
        self._holding: Holding | None = None
        self._jitter = 0.0
        self._rest = self.limits.clip(np.zeros(m))  # what stood on the plant before control
        self._filter.apply(self._rest)
        # Without word of the standing command, a regulator starts from zero and a loaded plant from holding.
        loaded = settings.offset_free or ((data.u.min(axis=0) > 0) | (data.u.max(axis=0) < 0)).any()
        self._standing_known = self._direct or not loaded

    def step(self, x: ArrayLike, reference: ArrayLike | None = None) -> Array:
        """Learn the last transition, solve the horizon, and return the command.

        `x` (n,) is the measured state. `reference` is None for the origin, a setpoint (n,), or a preview
        (horizon + 1, n) from now on. The command (m,) is finite and inside the limits. A wrong shape or a
        value that is not finite raises `ValueError`, and changes nothing.
        """
        state, preview = _vector("x", x, (self.n,)), self._preview(reference)
        if not self._standing_known:
            self.reset(self.holding_command(state))

        error = self._monitor.observe(state)
        problem = Problem(self._x, self._past, preview, self.cost, self.limits, self._jitter)
        self._jitter *= JITTER_KEPT * (self._jitter > LEAST_JITTER)
        plan, failure = self._solve(problem)
        command, saturated = self._limit(plan.command, state, preview)
        self._filter.apply(command)

        self.report = StepReport(
            command.copy(),
            plan.path,
            plan.cost,
            plan.critic_iterations,
            plan.actor_iterations,
            error,
            self.pool.outside(self._filter.measured),
            saturated,
            failure,
            self._monitor.warning,
            self._monitor.stalled,
        )
        return command

    def observe(self, x: ArrayLike, applied: ArrayLike | None) -> Array | None:
        """Learn without acting: `applied` (m,) took the plant from the last state to `x` (n,).

        None for `applied` starts anew. Returns the prediction error (n,), or None without a transition.
        """
        state = _vector("x", x, (self.n,))
        if applied is None:
            self.interrupt()
        else:
            self.override(applied)
        self._method.reset()
        return self._monitor.observe(state)

    def override(self, command: ArrayLike) -> None:
        """Say that `command` (m,) was applied in place of what `step` returned. Raises as `step` does."""
        self._filter.apply(_vector("command", command, (self.m,)))
        self._standing_known = True

    def interrupt(self) -> None:
        """Say that the next state is not one tick after the last, so that nothing is learned across."""
        self._filter.interrupt()

    def roll_back(self) -> None:
        """Forget what was learned since the plant last behaved as expected, such as a load that wound up."""
        self._monitor.roll_back()

    def overrun(self, periods: float) -> None:
        """Say that a command was late, or stood too long, by this many periods.

        `resampled` then moves the input more gently for a few hundred ticks, since a loop that counts on
        exact timing would oscillate. A value that is negative or not finite raises `ValueError`.
        """
        if not 0 <= periods < math.inf:
            raise ValueError(f"periods is {periods}; expected a finite number, at least 0")
        self._jitter = max(self._jitter, min(periods * periods, MOST_JITTER))

    def reset(self, command: ArrayLike | None = None) -> None:
        """Say that control stopped, with `command` (m,) left standing. What was learned is kept.

        Without a command, the last one stands. Raises `ValueError` as `step` does.
        """
        if command is not None:
            self.override(command)
            self._rest = np.array(command, dtype=float, ndmin=1)
        self._filter.reset()
        self._method.reset()
        self._monitor.reset()
        self._plan = None

    def retune(self, settings: Settings) -> None:
        """Change weights and limits. Any other change raises `ValueError`, and changes nothing."""
        for name, row in options(settings).items():
            if not row.live and getattr(settings, name) != getattr(self.settings, name):
                raise SettingError(
                    f"{name} cannot change while the controller runs; only weights and limits can"
                )
        cost, limits = Cost(settings, self.n, self.m), Limits(settings, self.n, self.m)
        if not self._direct:
            self._method = self._make_method(settings, cost, limits)
        self.settings, self.cost, self.limits, self._holding = settings, cost, limits, None

    def holding_command(self, x: ArrayLike) -> Array:
        """The command (m,), within the limits, that by the model holds the plant at rest at `x` (n,)."""
        self._holding = self._holding or Holding(self.model, self.cost.Q)
        return self.limits.clip(self._holding.command(_vector("x", x, (self.n,)), self.pool.u))

    def transitions(self) -> Transitions:
        """A copy of the pool and of what has been learned, from which another controller carries on."""
        return self._learner.transitions()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle starts from `transitions`, and from the last ticks as they were measured."""
        state = (
            self._filter.measured.copy(),
            self._rest,
            self._standing_known,
            self._jitter,
            self.report,
        )
        return type(self), (self.settings, self.transitions()), state

    def __setstate__(self, state: tuple[Array, Array, bool, float, StepReport | None]) -> None:
        window, self._rest, self._standing_known, self._jitter, self.report = state
        for tick in window.reshape(-1, self.m + self.n)[::-1]:
            if self.report is not None:
                self._filter.compare(tick[self.m :])
                self._filter.restart()
            self._filter.apply(tick[: self.m])

    def _make_method(self, settings: Settings, cost: Cost, limits: Limits) -> Method:
        if settings.method == "direct":
            return Direct(settings, self.pool)
        return Resampled(settings, self.model, cost, limits)

    def _preview(self, reference: ArrayLike | None) -> Array:
        shape = (self.settings.horizon + 1, self.n)
        if reference is None:
            return np.zeros(shape)
        given = _vector("reference", reference, shape[1:], shape)
        return given if given.ndim == 2 else given[None].repeat(shape[0], axis=0)

    def _solve(self, problem: Problem) -> tuple[Plan, str | None]:
        """The plan, or if the solve fails, one that stands in for it and the reason."""
        try:
            if self._direct:
                with np.errstate(all="ignore"):
                    self._learner.update_pool()
                    plan = self._method.solve(problem)
            else:
                plan = self._method.solve(problem)
            if math.isfinite(plan.cost + sum(plan.command.tolist())):
                self._plan = plan
                return plan, None
            failure = "the solve gave a non-finite result"
        except (ArithmeticError, ValueError, np.linalg.LinAlgError) as error:
            failure = f"the solve failed: {error}"
        self._method.reset()
        return Plan(self._fall_back(problem), self._fall_back, np.nan, 0, 0), failure

    def _limit(self, command: Array, x: Array, preview: Array) -> tuple[Array, bool]:
        """The nearest allowed command, and whether it is at a limit. The lead overrules the step."""
        limits, box = self.limits, self.limits.box
        if self.settings.servo_states:
            command = self._dead_band.apply(command, self._previous, x, preview)
        if limits.on_state:
            self._monitor.note_state(x, preview[0], limits)
        if limits.on_step:
            command = limits.clip(command, self._previous)
        x = limits.unwrapped(x, self._previous)
        if limits.on_lead and (abs(command - x[limits.servo_states]) >= limits.lead_max).any():
            low, high = limits.clip(np.array(limits.lead_range(x, preview)))
            command = np.minimum(np.maximum(command, low), high)
            box = list(zip(low.tolist(), high.tolist(), strict=True))
        saturated = self._monitor.note(command, box)
        return limits.clip(command) if saturated else command.copy(), saturated

    def _fall_back(self, problem: Problem) -> Array:
        """The last good policy's command, or the one from before control if there is none or it fails too."""
        with np.errstate(all="ignore"):
            command = self._rest if self._plan is None else self._plan.policy(problem)
        return command if np.isfinite(command).all() else self._rest


def check_sizes(settings: Settings, n: int, m: int) -> None:
    """Refuse settings that do not suit n states and m inputs."""
    window = (n + m) * (settings.history + 1)
    if window > MAX_WINDOW:
        raise SettingError(
            f"({n} states + {m} inputs) x (history {settings.history} + 1) is {window}, and the limit is "
            f"{MAX_WINDOW}: use fewer signals, or less history with a longer dt"
        )
    if settings.pool_size is not None and settings.pool_size < window + 2:
        raise SettingError(f"pool_size is {settings.pool_size}; this plant needs at least {window + 2}")
    for name in ("angles", "invariant_states"):
        indices = getattr(settings, name)
        if any(i >= n for i in indices) or len(set(indices)) < len(indices):
            raise SettingError(
                f"{name} is {list(indices)}; expected distinct state indices from 0 to {n - 1}"
            )
