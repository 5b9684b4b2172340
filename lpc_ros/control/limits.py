"""Hard limits on the input and soft limits on the state."""

from __future__ import annotations

import numpy as np

from lpc_ros.control.cost import wrap
from lpc_ros.control.options import SettingError
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array


def per_signal(settings: object, name: str, size: int, unset: float) -> Array:
    """A list setting as a vector of `size` values; a single value stands for them all."""
    values = getattr(settings, name) or (unset,)
    if len(values) not in (1, size):
        raise SettingError(f"{name} has {len(values)} values; expected {size}, one for each signal")
    return np.full(size, values, dtype=float)


def _interval(settings: Settings, prefix: str, size: int) -> tuple[Array, Array]:
    low = per_signal(settings, f"{prefix}_min", size, -np.inf)
    high = per_signal(settings, f"{prefix}_max", size, np.inf)
    for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
        raise SettingError(
            f"{prefix}_min[{i}] is {low[i]:g} and {prefix}_max[{i}] is {high[i]:g}: no value fits"
        )
    return low, high


class Limits:
    """The limits of `settings` for n states and m inputs, infinite where unset."""

    def __init__(self, settings: Settings, n: int, m: int) -> None:
        self.input_min, self.input_max = _interval(settings, "input", m)
        self.state_min, self.state_max = _interval(settings, "state", n)
        self.step_max = per_signal(settings, "input_step_max", m, np.inf)
        self.box = list(zip(self.input_min.tolist(), self.input_max.tolist(), strict=True))
        self.on_step = bool(np.isfinite(self.step_max).any())
        self.on_state = bool(np.isfinite([self.state_min, self.state_max]).any())
        if len(settings.servo_states) not in (0, m) or max(settings.servo_states, default=0) >= n:
            raise SettingError(
                f"servo_states is {list(settings.servo_states)}; expected {m} indices from -1 to {n - 1}"
            )
        self.servo_states = np.array(settings.servo_states or [-1] * m)
        lead_max = per_signal(settings, "input_lead_max", m, np.inf)
        self.lead_max = np.where(self.servo_states < 0, np.inf, lead_max)
        self.on_lead = bool(np.isfinite(self.lead_max).any())
        self._turning = [i for i, j in enumerate(settings.servo_states) if j in settings.angles]

    def unwrapped(self, x: Array, near: Array) -> Array:
        """x (n,), with each angle that has a target moved by whole turns to lie nearest to `near` (m,).

        A reading wraps, but a target that followed it would send its joint all the way round.
        """
        if not self._turning:
            return x
        x, states = x.copy(), self.servo_states[self._turning]
        x[states] += 2 * np.pi * np.nan_to_num(np.rint((near[self._turning] - x[states]) / (2 * np.pi)))
        return x

    def lead_range(self, x: Array, reference: Array) -> tuple[Array, Array]:
        """The least and the greatest input (m,) that `input_lead_max` allows at x (n,), given a preview."""
        joints = x[self.servo_states]
        travel = wrap((reference - reference[0])[:, self.servo_states], self._turning)
        return joints + travel.min(axis=0) - self.lead_max, joints + travel.max(axis=0) + self.lead_max

    def clip(self, u: Array, previous: Array | None = None) -> Array:
        """The nearest allowed input (..., m) after `previous`. Where the two conflict, min and max win."""
        if self.on_step and previous is not None:
            u = np.minimum(np.maximum(u, previous - self.step_max), previous + self.step_max)
        return np.minimum(np.maximum(u, self.input_min), self.input_max)
