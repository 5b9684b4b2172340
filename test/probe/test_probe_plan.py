"""What a probe plans to send."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lpc_ros import Transitions
from lpc_ros.data.probe.plan import plan_probe

DT = 0.02


@pytest.mark.parametrize("command", ["position", "velocity", "effort"])
@pytest.mark.parametrize("seconds", [20, 4], ids=["long", "repeated"])
def test_joints_get_positions_within_the_logged_range_and_speeds(command, seconds, arm_log):
    log = arm_log(command, seconds)
    plan, q = plan_probe(log, DT, duration=20), log.x[:, :2]
    assert (plan.tracked, plan.kind, len(plan.targets)) == ((0, 1), "position", 1000)
    assert (plan.targets >= q.min(axis=0)).all() and (plan.targets <= q.max(axis=0)).all()
    steps = np.abs(np.diff(plan.targets, axis=0))
    assert (steps <= np.abs(np.diff(q, axis=0)).max(axis=0)).all()
    assert steps[[0, -1]].max() < 1e-4
    assert (np.ptp(plan.motion, axis=0) > 0.5 * np.ptp(q, axis=0)).all()


def test_the_dither_has_its_amplitude_and_band_and_differs_between_joints(arm_log):
    plan = plan_probe(arm_log(), DT, [0.008, 0.003], band=(1.0, 10.0))
    np.testing.assert_allclose(plan.dither.std(axis=0), [0.008, 0.003], rtol=0.1)
    power, hertz = np.abs(np.fft.rfft(plan.dither, axis=0)) ** 2, np.fft.rfftfreq(len(plan.dither), DT)
    assert (power[(hertz > 0.8) & (hertz < 10.2)].sum(axis=0) > 0.99 * power.sum(axis=0)).all()
    assert abs(np.corrcoef(plan.dither.T)[0, 1]) < 0.2


def test_the_proposed_probe_reveals_a_step_response_that_the_log_hides(arm_log):
    def measured(u):
        x = lfilter([0, 0.3, 0.2], [1, -0.5], u - u[0]) + u[0]
        return Transitions.from_trajectory(x + np.random.default_rng(2).normal(0, 3e-4, len(x)), u[:-1])

    def error(data):
        return abs(np.linalg.lstsq(*data.windows(2), rcond=None)[0][0, 0] - 0.3)

    log = measured(arm_log().u[:, 0])
    probe = measured(plan_probe(log, DT).targets[:, 0])
    assert error(log) > 0.1 and error(Transitions.concatenate([log, probe])) < 0.01


def test_the_approach_is_slow_and_joins_both_ends(arm_log):
    plan = plan_probe(arm_log(), DT, duration=4)
    path = np.vstack([plan.approach([0.5, -0.1]), plan.targets[:1]])
    np.testing.assert_allclose(path[0], [0.5, -0.1])
    assert np.abs(np.diff(path, axis=0)).max() <= 0.1 * np.abs(arm_log().x[:, 2:]).max() * DT


def test_a_base_starts_and_ends_at_rest_and_never_reverses(base_log):
    plan = plan_probe(base_log, DT)
    assert plan.kind == "speed" and not plan.targets[[0, -1]].any() and not len(plan.approach([0, 0]))
    assert plan.targets[:, 0].min() >= 0 and plan.targets[:, 0].sum() < 1.1 * base_log.x[:, 0].sum()


def test_neither_a_gap_nor_a_wrapping_angle_is_swept_across():
    angle = (np.linspace(0, 20, 1001) + np.pi) % (2 * np.pi) - np.pi
    turning = Transitions.from_trajectory(angle, angle[1:])
    for log in (turning, turning[np.r_[:100, 250:400]]):
        assert np.abs(np.diff(plan_probe(log, DT, duration=10).targets, axis=0)).max() < 0.0201


def test_a_joint_that_never_moved_stays_where_it_is(arm_log):
    log = arm_log()
    log.x[:, 1] = log.x_next[:, 1] = log.u[:, 1] = 0.7
    plan = plan_probe(log, DT, duration=4)
    assert plan.amplitude[0] > 0 == plan.amplitude[1]
    np.testing.assert_allclose(plan.targets[:, 1], 0.7)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"amplitude": 0.3}, "beyond the range or the speeds"),
        ({"amplitude": [0.01] * 3}, "one for each"),
        ({"amplitude": np.nan}, "0 or more"),
        ({"amplitude": -0.01}, "0 or more"),
        ({"band": (1, 30)}, "half the rate"),
        ({"duration": 0.1}, "duration must be"),
    ],
)
def test_a_probe_that_cannot_be_planned_says_why(arguments, complaint, arm_log):
    with pytest.raises(ValueError, match=complaint):
        plan_probe(arm_log(), DT, **{"duration": 4} | arguments)


@pytest.mark.parametrize("band", [None, (5, 20), (0.5, 2)])
def test_the_amplitude_that_an_error_offers_fits(band, arm_log):
    with pytest.raises(ValueError, match="fits") as refusal:
        plan_probe(arm_log(), DT, [1, 0], duration=10, band=band)
    plan_probe(arm_log(), DT, [float(str(refusal.value).split()[-2]), 0], duration=10, band=band)
