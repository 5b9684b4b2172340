"""The states on whose value the dynamics do not depend, such as world x and y or a wheel's angle."""

from __future__ import annotations

import numpy as np

from lpc_ros.control.cost import wrap
from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.tuning import linearise

NEGLIGIBLE = 0.2  # share of a state's typical step; chance gives about 0.02, and gravity on an arm over 1


def find_invariant_states(data: Transitions, model: Model) -> list[int]:
    """The states that can move by their spread in the log and leave every state's step as it was."""
    f, z = model.features, data.windows(model.features.history)[0]
    steps = wrap(Dynamics(model).next_states(z) - z[:, f.m : f.m + f.n], f.angles)
    typical = np.minimum(np.sqrt(np.mean(steps**2, axis=0)), model.step_size)  # without the sensor's noise
    slopes = f.held(linearise(model, data))[:, :, f.m :] - np.eye(f.n)
    effects = np.sqrt(np.mean(slopes**2, axis=0)) * data.x.std(axis=0)
    return np.flatnonzero((effects < NEGLIGIBLE * typical[:, None]).all(axis=0)).tolist()
