"""The command that holds the plant at rest, as far as the model can tell."""

from __future__ import annotations

import numpy as np

from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.model import Model
from lpc_ros.control.resampled._kernel import SteadyState
from lpc_ros.control.transitions import Array


class Holding:
    """Follows `model` as it learns. Where not all states can be held, `state_weight` (n, n) chooses."""

    def __init__(self, model: Model, state_weight: Array) -> None:
        self._model, self._dynamics = model, Dynamics(model)
        self._steady = SteadyState(model, state_weight)

    def command(self, x: Array, inputs: Array) -> Array:
        """The command (m,) for the state x (n,), on a plant that has been given `inputs` (k, m).

        Where an input's lasting effect is lost in the noise, the model's inverse would run to a limit. So
        the answer is a Kalman update of those inputs, and there it stays at their mean.
        """
        model, columns = self._model, np.array(inputs.T, order="C")
        command = typical = columns.mean(axis=1)
        columns -= typical[:, None]
        spread = columns @ columns.T / (len(inputs) - 1)
        noise = np.diag(2 * model.noise[0] + model.noise[1])
        for _ in range(3):  # Newton's method, as the input may act nonlinearly
            z = np.concatenate([command, x] * (model.features.history + 1))
            effect = model.features.held(self._dynamics.jacobians(z[None])[0])[:, : len(command)]
            shown, gain = effect @ (self._steady.solve(command, x) - typical), spread @ effect.T
            command = typical + gain @ np.linalg.solve(effect @ gain + noise, shown)
        return command if np.isfinite(command).all() else typical
