"""The stretches of a long log that are judged."""

import numpy as np

from lpc_ros import Transitions
from lpc_ros.data.assessment.selection import MOST_VALUES, liveliest

WAVE = np.sin(0.01 * np.arange(MOST_VALUES))


def run(u):
    return Transitions.from_trajectory(u, u[1:])


def test_a_jump_between_episodes_is_no_movement():
    resting = [run(np.full(1001, 10.0 * (-1) ** k)) for k in range(100)]
    assert np.mean(np.abs(liveliest(Transitions.concatenate([*resting, run(WAVE)])).x) <= 1) == 1


def test_a_slow_probe_is_kept_beside_a_longer_and_larger_motion():
    probe = 5 + 0.3 * WAVE[:20_000] + 0.02 * np.random.default_rng(0).normal(size=20_000)
    assert np.mean(liveliest(Transitions.concatenate([run(WAVE), run(probe)])).x > 4) > 0.2
