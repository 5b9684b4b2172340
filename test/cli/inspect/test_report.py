"""The reasons that a verdict gives, the commands that it proposes, and the stop and tolerances it writes."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.signal import lfilter

from lpc_ros import Transitions
from lpc_ros.cli.inspect.text import format_report
from lpc_ros.cli.main import main
from lpc_ros.data.assessment.advice import PROBE
from lpc_ros.data.assessment.spectrum import excited_bands
from testbed.recordings import DT, controller_events, controller_state_store, write_bag

RNG = np.random.default_rng(0)
U, V, NOISE = *np.repeat(RNG.uniform(-1, 1, (2, 30)), 10, axis=1), 0.002 * RNG.normal(size=300)
WRITE = "--write-config", "c.yaml"


def lag(u, pole=0.6):
    return lfilter([0, 1 - pole], [1, -pole], u)


def written():
    return yaml.safe_load(Path("c.yaml").read_bytes())["/**/lpc_controller"]["ros__parameters"]


def follow(step, capsys):
    """Run a proposed `lpc inspect`, and return its report."""
    assert main([*shlex.split(step["command_line"])[1:], "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_servo_is_held_moves_gently_and_fails_a_goal_before_moveit_gives_up(inspect):
    x = lag(U) + NOISE
    report = inspect({"observation.state": x}, {"action": U}, *WRITE)
    config, (old,) = written(), report["old_controller"]
    assert config["safe_hold"] == [0] and not {"safe_command", "stall_timeout"} & set(config)
    assert 0.3 < config["setpoint_speed_max"][0] / (np.abs(np.diff(x)).max() / DT) <= 1
    assert config["goal_time"] < 0.5 and config["goal_tolerance"][0] <= 0.2 * config["error_max"][0] + 0.01
    assert old["error"] == pytest.approx(np.sqrt(np.mean((U - x) ** 2)), rel=0.02) and old["beaten"]
    assert report["inputs"][0]["effect_error"] < 0.05
    verdict, _, command, *rest = format_report(report).splitlines()
    assert verdict.startswith("Verdict: good") and command.endswith("params_file:=c.yaml")
    assert any("position" in line and "holds the measured" in line for line in rest)


def test_a_servo_in_other_units_is_not_sent_its_state(inspect):
    inspect({"x": lag(U) + NOISE}, {"u": 90 + np.degrees(U)}, *WRITE)
    assert written()["safe_rest"] and not {"safe_hold", "safe_command"} & set(written())


def test_a_config_only_watches_until_the_user_says_what_the_log_cannot(inspect, capsys):
    report = inspect({"x": 3 * lag(U) + NOISE}, {"u": U}, *WRITE)
    assert report["verdict"] == "good" and "--command-kind" in report["advice"][0]
    assert written()["shadow"] and not any(name.startswith("safe") for name in written())
    (step,) = report["next"]
    follow({"command_line": step["command_line"].replace("KIND", "velocity")}, capsys)
    assert written()["safe_command"] == [0] and "shadow" not in written()


def test_a_gripper_is_held_while_the_joints_get_zero_speed(inspect):
    grip = np.arange(300) // 30 % 2
    inspect(
        {"a": DT * np.cumsum(lag(U)), "b": np.minimum(lag(grip), 0.8) + NOISE}, {"c": U, "d": grip}, *WRITE
    )
    assert (written()["safe_hold"], written()["safe_command"][0]) == ([-1, 1], 0)
    assert written()["stall_timeout"] == [np.inf, np.inf]


def test_x_and_y_get_one_tolerance_however_far_and_whichever_way_the_log_drove(inspect):
    speeds = 2 + U, 0.02 * V
    x, y = (DT * np.cumsum(lag(speed)) for speed in speeds)
    inspect({"pose.x": x, "pose.y": y}, dict(zip("ab", speeds, strict=True)), *WRITE)
    assert written()["error_max"][0] == written()["error_max"][1] < np.ptp(x) / 3
    assert written()["setpoint_speed_max"] == pytest.approx([3, 3], rel=0.15)


def test_the_old_controller_is_measured_against_its_reference_and_may_win(inspect, capsys):
    table = np.column_stack([DT * np.arange(300), x := lag(U) + NOISE, x + 1e-6, lag(V), U, V])
    np.savetxt("log.csv", table, delimiter=",", header="time,x,wanted,y,u,v", comments="")
    line = "lpc inspect log.csv --state y x --command v u --command-kind other --track x --reference wanted"
    report = follow({"command_line": line}, capsys)
    (old,) = report["old_controller"]
    assert (old["name"], old["error"], old["beaten"]) == ("x", pytest.approx(1e-6), False)
    assert report["verdict"] == "good" and "expect no gain" in report["notes"][0]
    assert main(shlex.split(line.replace("--track x", "--track wanted"))[1:]) == 2
    assert "--track names wanted" in capsys.readouterr().err
    np.savez("pool.npz", x=table[:-1, [1]], u=table[:-1, [4]], x_next=table[1:, [1]])
    assert main(["inspect", "pool.npz", "--reference", "wanted"]) == 2
    assert "--reference needs a bag or a table" in capsys.readouterr().err


@pytest.mark.parametrize("ahead", [0, 1, 2])
def test_an_action_that_copies_the_state_is_unusable_for_that_reason(inspect, ahead):
    x = np.round(lag(U) + NOISE, 3)
    report = inspect({"x": x[:-2]}, {"u": x[ahead:][:298]})
    assert report["verdict"] == "unusable" and ["copy of the state" in a for a in report["advice"]] == [True]


def test_a_servo_that_settles_within_a_tick_is_no_copy(inspect):
    assert inspect({"x": lag(U, 0.0) + NOISE}, {"u": U})["verdict"] == "good"


def test_one_smooth_move_gets_a_probe_and_is_not_said_to_have_no_effect(inspect):
    s = np.clip(np.linspace(-0.2, 1.2, 300), 0, 1)
    u = s**3 * (10 - 15 * s + 6 * s**2)
    report = inspect({"my joint": lag(u) + NOISE}, {"it's target": u})
    assert report["verdict"] != "good" and not any("visible effect" in line for line in report["advice"])
    words, (amplitude,) = shlex.split(report["probe"]["command_line"]), report["probe"]["amplitude"]
    assert words[:7] == ["lpc", "probe", "log.csv", "--state", "my joint", "--command", "it's target"]
    assert 0 < amplitude < 0.1 and report["probe"]["command_line"] in format_report(report)


def test_an_effect_on_which_the_folds_disagree_gets_a_probe(inspect):
    u, v = np.repeat(np.random.default_rng(1).uniform(-1, 1, (2, 480)), 5, axis=1)
    gain = np.where(np.arange(2400) // 200 % 2, 1.0, -1.0)
    report = inspect({"x": lag(gain * u + v), "y": lag(v - 0.3 * u)}, {"u": u, "v": v})
    assert report["verdict"] == "weak" and report["inputs"][0]["effect_error"] > 1 and report["probe"]
    assert any("disagree on the effect of input u:" in line for line in report["advice"])


def test_dither_sets_apart_inputs_that_move_together(inspect):
    turn, dither = np.sin(0.05 * np.arange(300)), 0.02 * np.random.default_rng(1).normal(size=(2, 300))
    a, b = turn + dither
    report = inspect({"x": lag(a) + 0.1 * NOISE, "y": lag(b) + 0.1 * NOISE[::-1]}, {"a": a, "b": b})
    assert report["inputs_moving_together"][0]["correlation"] > 0.99 and report["verdict"] == "good"
    assert report["inputs"][0]["excited_hz"][1] > 0.4 / DT


def test_advice_with_one_remedy_gives_it_once(inspect):
    report = inspect({"x": lag(U)}, {"u": 0 * U}) | {"advice": [f"{why}: {PROBE}" for why in ("abc", "xyz")]}
    assert format_report(report).count(PROBE) == 1 and "xyz\n" in format_report(report)


def test_an_idle_state_is_called_idle_and_the_next_command_leaves_it_out(inspect, capsys):
    idle = np.zeros(300)
    idle[220:228] = np.hanning(8)
    report = inspect({"x": lag(U) + NOISE, "idle": idle}, {"u": U})
    assert ["hardly ever moves state idle" in line for line in report["advice"]] == [True]
    assert follow(report["next"][0], capsys)["verdict"] == "good"


def test_like_advice_is_grouped_and_the_report_stays_short(inspect):
    states, inputs = ({f"{name}{i}": 0 * U + i for i in range(20)} for name in "xu")
    report = inspect(states | {"x": lag(U)}, inputs | {"u": U})
    assert len(report["advice"]) == 2 and "u4 and 15 more never vary" in report["advice"][0]
    assert "--state x --command u" in report["next"][0]["command_line"]
    assert len(format_report(report).splitlines()) < 15 < 60 < len(format_report(report, True).splitlines())


def test_the_report_is_printed_on_a_terminal_that_has_only_ascii(inspect, monkeypatch):
    inspect({"θ": lag(U) + NOISE}, {"u": 0 * U})
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["inspect", "log.csv"]) == 0 and b"'?'" in terminal.buffer.getvalue()


def test_the_excited_band_spans_the_frequencies_of_the_input():
    u = np.sin(2 * np.pi * np.outer(np.arange(1000), [0.03, 0.15])).sum(axis=1)
    band = excited_bands(Transitions.from_trajectory(np.arange(1001), u))[0]
    assert band == pytest.approx([0.03, 0.15], abs=0.003)


def arm_with_slow_joint_states(interface, fast_topic=None):
    """The command line for a bag whose /joint_states has every third sample."""
    store, events = controller_state_store("jazzy"), []
    for k, (topic, *event) in enumerate(controller_events(store, interface)):
        events += [(topic, *event)] * (topic != "/joint_states" or k % 6 == 1)
        events += [(fast_topic, *event)] * bool(fast_topic and topic == "/joint_states")
    write_bag(Path("bag"), events, store=store)
    state, command = (
        f"/arm/controller_state:{field}" for field in ("feedback.positions", f"output.{interface}")
    )
    return shlex.join(["lpc", "inspect", "bag", "--state", state, "--command", command, *WRITE])


@pytest.mark.parametrize(
    ("fast_topic", "live"),
    [("/franka/joint_states", "/franka/joint_states"), (None, "/arm/controller_state")],
)
def test_the_live_state_is_never_a_slow_copy(inspect, capsys, fast_topic, live):
    report = follow({"command_line": arm_with_slow_joint_states("positions", fast_topic)}, capsys)
    assert {signal.partition(":")[0] for signal in written()["state"]} == {live}
    assert np.isfinite(written()["goal_tolerance"]).all() and len(report["old_controller"]) == 2


def test_a_config_is_refused_if_only_a_slow_copy_outlives_the_old_controller(inspect, capsys):
    assert main(shlex.split(arm_with_slow_joint_states("effort"))[1:]) == 2
    error = capsys.readouterr().err
    assert "/joint_states comes at 3.33 Hz" in error and "--dt 0.3" in error and not Path("c.yaml").exists()
