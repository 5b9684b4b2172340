"""Logs that invite a wrong verdict or an unsafe config, and what the rehearsal reports."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from lpc_ros import Controller
from lpc_ros.cli.inspect.text import format_report
from lpc_ros.cli.inspect.tuning import CAVEAT
from lpc_ros.data.assessment import rehearsal
from lpc_ros.nodes.controller.datasets import load
from lpc_ros.nodes.logic.parameters import split
from lpc_ros.nodes.simulators.parameters import CONTROLLER, read_parameters
from testbed.robots.loops import DeadTimeProcess

RNG = np.random.default_rng(0)
STEPS, NOISE = np.repeat(RNG.uniform(-1, 1, 120), 5), RNG.normal(size=600)
WRITE = "--write-config", "c.yaml"


def lag(u, pole=0.8, delay=0):
    return lfilter([0] * (delay + 1) + [1 - pole], [1, -pole], u)


def written():
    """The node's settings and the controller's."""
    return split(read_parameters(Path("c.yaml"), CONTROLLER))


def controller():
    node, settings = written()
    return Controller(settings, load(node, print, print))


def step_response(pole, delay, setpoint, ticks):
    """The states of `lag` under the written config, from rest."""
    control, x, u = controller(), [0.0], [0.0] * delay
    control.reset([0.0])
    for k in range(ticks):
        u.append(control.step([x[-1]], [setpoint])[0])
        x.append(pole * x[-1] + (1 - pole) * u[k])
    return np.array(x)


def test_a_long_dead_time_is_found_and_its_config_does_not_overshoot(inspect):
    u = np.repeat(STEPS[::20], 40)
    x = lag(u, 0.97, 40) + 0.001 * np.random.default_rng(1).normal(size=len(u))
    report = inspect({"x": x}, {"u": u}, *WRITE)
    assert (report["inputs"][0]["delay_ticks"], report["verdict"]) == (40, "good")
    x = step_response(0.97, 40, 0.3, 200)
    assert x.max() < 0.31 and x[-1] > 0.295


def test_a_delay_beyond_the_longest_history_names_a_period_that_covers_it(inspect):
    u = np.repeat(STEPS[::15], 30)
    report = inspect({"x": lag(u, 0.9, 150)}, {"u": u}, "--dt", "0.1")
    assert report["verdict"] == "unusable" and "longest history" in report["advice"][0]
    assert report["longer_dt"] == pytest.approx(0.3)


@pytest.mark.parametrize("x", [1e-12 * lag(STEPS), np.float32(300 + 1e-4 * lag(STEPS) / 2).astype(float)])
def test_a_state_that_moves_by_rounding_noise_is_unusable(inspect, x):
    report = inspect({"x": x}, {"u": STEPS})
    assert report["verdict"] == "unusable" and "rounding noise" in report["advice"][0]


def test_an_unstable_plant_is_judged_by_what_feedback_needs(inspect):
    def fall(x, before, u, jolt):
        return 2.1 * x - before + 0.1 * u + 0.003 * jolt

    x, u = [0.0, 0.0], []
    for probe, jolt in zip(STEPS, NOISE, strict=True):
        u.append(0.1 * probe - 3 * x[-1] - 8 * (x[-1] - x[-2]))
        x.append(fall(x[-1], x[-2], u[-1], jolt))
    report = inspect({"gap": x[1:-1]}, {"u": u}, *WRITE)
    (gap,) = report["states"]
    assert gap["prediction_error"][-1] > gap["stays_put_error"][-1]
    assert report["rehearsal"]["passed"] and not any("predict" in line for line in report["advice"])
    control, x = controller(), [0.0, 0.0]
    for jolt in NOISE:
        x.append(fall(x[-1], x[-2], control.step([x[-1]], [0.02])[0], jolt))
    assert np.mean(x[50:]) == pytest.approx(0.02, abs=0.003)


def test_movement_in_one_quarter_of_the_log_is_part_of_the_test(inspect):
    u = np.where(np.arange(600) // 150 == 2, STEPS, 0)
    (state,) = inspect({"x": lag(u) + 0.002 * NOISE}, {"u": u})["states"]
    assert state["stays_put_error"][0] == pytest.approx(np.std(np.diff(lag(u))), rel=0.2)
    assert state["prediction_error"][0] < 0.1 * state["stays_put_error"][0]


def test_movement_too_brief_to_hold_out_is_said_to_be_untested(inspect):
    u = np.where(np.abs(np.arange(600) - 325) < 20, STEPS, 0)
    report = inspect({"x": lag(u) + 0.002 * NOISE}, {"u": u})
    assert report["verdict"] != "good" and any("could not be tested" in line for line in report["advice"])


def test_a_smooth_input_is_given_no_delay(inspect):
    u = np.sin(0.05 * np.arange(600)) + np.sin(0.13 * np.arange(600))
    report = inspect({"x": lag(lag(u)) + 0.002 * NOISE}, {"u": u})
    assert not report["inputs"][0]["delay_ticks"]
    assert "cannot be told from this log" in format_report(report, verbose=True)


def test_a_log_faster_than_the_node_gets_a_period_that_works(inspect, monkeypatch):
    monkeypatch.setattr(rehearsal, "tick_clock", lambda: 0.0)
    signals = {"x": lag(STEPS, 0.95)}, {"u": STEPS}
    kept = inspect(*signals, "--dt", "0.0002", dt=0.0002)
    assert kept["verdict"] == "unusable" and "use --dt 0.001" in kept["advice"][0]
    assert inspect(*signals, *WRITE, dt=0.0002)["dt"] == written()[0].dt == 0.001
    assert step_response(0.95**5, 0, 0.2, 30)[-1] == pytest.approx(0.2, abs=0.002)


def test_a_slow_tick_names_a_longer_period_and_a_given_one_is_kept(inspect, monkeypatch):
    monkeypatch.setattr(rehearsal, "tick_clock", itertools.count(0, 0.07).__next__)
    signals = {"x": lag(STEPS)}, {"u": STEPS}
    kept = inspect(*signals, "--dt", "0.1", *WRITE)
    assert (kept["verdict"], written()[0].dt) == ("weak", 0.1)
    assert "a tick takes 70 ms" in kept["advice"][0] and "use --dt 0.2" in kept["advice"][0]
    assert inspect(*signals)["dt"] == 0.2


def test_the_rehearsal_foretells_the_error_that_noise_leaves(inspect):
    report = inspect({"x": lag(STEPS) + 0.01 * NOISE}, {"u": STEPS}, *WRITE)
    control, x, reference, errors = controller(), 0.0, 0.3 * np.sin(0.1 * np.arange(400))[:, None], []
    for k in range(300):
        errors.append(x - reference[k, 0])
        u = control.step([x + 0.01 * NOISE[k]], reference[k : k + control.settings.horizon + 1])[0]
        x = 0.8 * x + 0.2 * u
    expected = report["rehearsal"]["states"][0]["error"]
    assert 0.1 * expected < np.std(errors) < 2 * expected < 0.02
    text = format_report(report, verbose=True)
    assert all(part in text for part in (f"{expected:.2g}", "RMS change per tick", "A tick takes", CAVEAT))


def test_a_plant_that_the_input_cannot_hold_fails_its_rehearsal(inspect):
    report = inspect({"x": lag(STEPS + 2 * NOISE)}, {"u": STEPS})
    assert report["verdict"] == "weak" and not report["rehearsal"]["passed"]


def test_a_slow_lag_behind_a_noisy_sensor_gets_the_history_that_predicts_it(inspect):
    u = np.repeat(STEPS[:100:5], 30)
    report = inspect({"x": lag(lag(u, 0.9), 0.97) + 0.003 * NOISE}, {"u": u})
    assert report["history"] > 1 and report["states"][0]["prediction_error"][-1] < 1.5 * 0.003


def test_wild_values_do_not_set_the_limits(inspect):
    x, u = lag(STEPS), STEPS.copy()
    x[200:206], u[400] = 900 + np.arange(6), -65535
    report = inspect({"x": x}, {"u": u}, "--command-kind", "other", *WRITE)
    node, settings = written()
    assert -4 < settings.input_min[0] <= STEPS.min() + 1e-5 and settings.state_max[0] < 6
    assert 0 < node.error_max[0] < 3 and "wild values" in report["notes"][0]


def joint(load, limit=np.inf):
    """The log of one joint under a PD: its angle, its rate and the torque."""
    rows, q, w = [], 0.0, 0.0
    for target in lag(np.repeat(STEPS[:100:5], 15)):
        torque = min(load + 4 * (target - q) - 3 * w, limit)
        rows.append((q, w, torque))
        w += 0.1 * (torque - load)
        q += 0.1 * w
    return np.transpose(rows)


@pytest.mark.parametrize("load", [5, 0])
def test_only_a_loaded_joint_rests_when_control_stops(inspect, load):
    q, w, torque = joint(load)
    inspect({"a": q, "b": w}, {"c": torque}, *WRITE)
    assert written()[0].safe_rest == bool(load)


def test_a_joint_gets_more_torque_than_was_logged_unless_its_drive_saturated(inspect):
    q, w, torque = joint(0, limit=1.0)
    inspect({"q0": q, "v0": w}, {"tau0": torque}, *WRITE)
    _, settings = written()
    assert settings.input_max == (1.0,)
    assert -3 * np.ptp(torque) < settings.input_min[0] < 1.5 * torque.min()


def test_an_input_that_never_changed_its_sign_is_not_given_the_other(inspect):
    u = np.abs(NOISE)
    inspect({"x": lag(u)}, {"u": u}, "--command-kind", "other", *WRITE)
    assert written()[1].input_min == (0,) and written()[1].input_max[0] > u.max()


@pytest.mark.parametrize(("seed", "verdict"), [(0, "weak"), (5, "good")])
def test_the_one_large_move_of_a_short_log_does_not_outweigh_the_other_folds(inspect, seed, verdict):
    heater = DeadTimeProcess(seed=seed, delay=8)
    log = heater.log(heater.log_seconds / 10)
    report = inspect({"x": log.x[:, 0]}, {"u": log.u[:, 0]}, dt=heater.dt)
    assert report["verdict"] == verdict and report["history"] >= 8
