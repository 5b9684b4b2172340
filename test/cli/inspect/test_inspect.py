"""`lpc inspect`: its findings on plants whose truth is known, and the files it writes."""

import shlex

import numpy as np
import pytest
import yaml
from scipy.signal import lfilter

from lpc_ros import Controller, load_dataset
from lpc_ros.cli.main import main
from lpc_ros.nodes.logic.parameters import split
from testbed.recordings import COMMAND, DT, EPOCH, POLE, ROS2, STATE, events, write_bag

RNG = np.random.default_rng(0)
U, V, NOISE = np.repeat(RNG.uniform(-1, 1, 100), 3), RNG.uniform(-1, 1, 300), RNG.normal(size=300)


def lag(u, delay=0):
    return lfilter([0] * (delay + 1) + [1 - POLE], [1, -POLE], u)


def parameters(path):
    return yaml.safe_load(path.read_bytes())["/**/lpc_controller"]["ros__parameters"]


def test_the_listed_signals_can_be_pasted_back(tmp_path, capsys):
    bag = str(write_bag(tmp_path / "bag", events()))
    assert main(["inspect", bag]) == 0
    lines = [shlex.split(line) for line in capsys.readouterr().out.splitlines()]
    assert ["/joint_states", "sensor_msgs/msg/JointState", "61", "10", "Hz"] in lines
    assert STATE in lines and ["/command:data[0]"] in lines
    assert main(["inspect", bag, "--state", *STATE, "--command", "/command:data[0]", "--dt", "0.1"]) == 0
    report = capsys.readouterr().out
    assert "60 kept" in report and "Verdict: good" in report


@pytest.mark.parametrize("delay", [0, 3])
def test_the_delay_is_found_and_the_history_covers_it(inspect, delay):
    report = inspect({"x": lag(U, delay) + 0.003 * NOISE}, {"u": U})
    assert report["inputs"][0]["delay_ticks"] == delay
    assert delay <= report["history"] <= delay + 2
    (state,) = report["states"]
    assert state["prediction_error"][-1] < 0.05 * state["stays_put_error"][-1]
    assert report["verdict"] == "good"


def test_a_slow_noisy_plant_is_not_taken_for_a_delayed_one(inspect):
    u = np.repeat(U[:36:3], 500)
    x = lfilter([0, 0.002], [1, -0.998], u) + 0.005 * np.random.default_rng(1).normal(size=len(u))
    assert inspect({"x": x}, {"u": u})["inputs"][0]["delay_ticks"] <= 2


def test_an_unmeasured_state_calls_for_history(inspect):
    report = inspect({"x": lfilter([0, 0.1], [1, -1.7, 0.8], U)}, {"u": U})
    assert (report["inputs"][0]["delay_ticks"], report["history"]) == (0, 1)


def test_stays_put_is_the_rms_change_of_the_state(inspect):
    (state,) = inspect({"x": lag(V)}, {"u": V})["states"]
    assert state["stays_put_error"][0] == pytest.approx(np.std(np.diff(lag(V))), rel=0.05)


@pytest.mark.parametrize(
    ("x", "inputs", "verdict", "advice"),
    [
        (lag(U), {"u": 0 * U + 2}, "unusable", "input u never varies"),
        (lag(U), {"u": U, "v": 1 - U}, "unusable", "moves together with v"),
        (lag(U), {"u": -2 * lag(U)}, "unusable", "moves together with x"),
        (NOISE, {"u": U}, "unusable", "no input has a visible effect"),
        (lag(U + 0.1 * V), {"u": U, "v": U + 0.2 * V}, "weak", "u and v move together"),
        (lag(U) + 0.01 * NOISE, {"u": U, "v": V}, "weak", "input v has no visible effect"),
    ],
)
def test_poor_data_is_judged_with_what_to_record_next(inspect, x, inputs, verdict, advice):
    report = inspect({"x": x}, inputs)
    assert report["verdict"] == verdict
    assert any(advice in line and "record" in line for line in report["advice"])


@pytest.mark.parametrize(("wrapped", "gravity", "angles"), [(True, 0, [0]), (False, 3, [0]), (False, 0, [])])
def test_an_angle_is_recognised_by_its_wrap_or_by_gravity(inspect, wrapped, gravity, angles):
    q, w = np.zeros(300), np.zeros(300)
    for k in range(299):
        q[k + 1], w[k + 1] = q[k] + DT * w[k], w[k] + DT * (3 + 4 * U[k] - w[k] - gravity * np.sin(q[k]))
    report = inspect({"q": np.angle(np.exp(1j * q)) if wrapped else q, "w": w}, {"u": U})
    assert [i for i, state in enumerate(report["states"]) if state["angle"]] == angles


def test_the_written_config_controls_the_plant(tmp_path):
    def twist(value):
        vector = ROS2.types["geometry_msgs/msg/Vector3"]
        return ROS2.types["geometry_msgs/msg/Twist"](vector(2 * value, 0, 0), vector(0, 0, 0))

    messages = [event for event in events() if event[0] != "/command"]
    messages += [("/cmd_vel", EPOCH + DT * k, twist(m.data[0])) for k, (_, _, m) in enumerate(events()[1::2])]
    bag, config = write_bag(tmp_path / "bag", messages), tmp_path / "robot.yaml"
    arguments = ["--state", *STATE, "--command", "/cmd_vel:linear.x", "--write-config", str(config)]
    assert main(["inspect", str(bag), *arguments]) == 0

    node, settings = split(parameters(config))
    assert (node.dt, node.command_type, node.safe_command) == (DT, "geometry_msgs/msg/Twist", (0.0,))
    controller, x = Controller(settings, load_dataset(node.dataset, node.dt, node.state, node.command)), 0.0
    for _ in range(40):
        x = POLE * x + (1 - POLE) * controller.step([x], [0.4])[0] / 2
    assert x == pytest.approx(0.4, abs=0.004)


def test_a_position_that_ranged_over_many_turns_is_still_worth_moving(inspect, tmp_path):
    u = 1 + U
    inspect({"q": lfilter([0, DT], [1, -1], lag(u)), "w": lag(u)}, {"u": u}, "--write-config", "c.yaml")
    _, settings = split(parameters(tmp_path / "c.yaml"))
    controller, x = Controller(settings, load_dataset("log.csv", DT, ["q", "w"], "u")), np.array([5.0, 0.0])
    for _ in range(150):
        x = np.array([x[0] + DT * x[1], POLE * x[1] + (1 - POLE) * controller.step(x, [6, 0])[0]])
    assert 5.5 < x[0] < 6.1


def test_names_stay_text_in_the_config_and_the_plot(inspect, tmp_path):
    states, inputs = {'$\\x{ "a": #1, °C\x7f$': 1e6 * lag(U)}, {"y": U}
    inspect(states, inputs, "--write-config", "c.yaml", "--plot", "p.png")
    written = parameters(tmp_path / "c.yaml")
    assert (written["dataset_state"], written["dataset_command"]) == (list(states), ["y"])
    assert isinstance(written["state_weight"][0], float)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_no_file_of_the_user_is_lost(inspect, tmp_path):
    (tmp_path / "c.yaml").write_text("tuned for days")
    inspect({"x": lag(U)}, {"u": 0 * U}, "--write-config", "c.yaml", status=2)
    assert (tmp_path / "c.yaml").read_text() == "tuned for days"
    inspect({"x": lag(U)}, {"u": U}, "--write-config", "c.yaml")
    assert (tmp_path / "c.yaml.1.bak").read_text() == "tuned for days"
    assert main(["inspect", "log.csv", "--state", "x", "--command", "u", "--write-config", "log.csv"]) == 2
    assert (tmp_path / "log.csv").read_text().startswith('"time"')


def test_a_file_of_the_bag_is_never_written_over(tmp_path):
    bag = write_bag(tmp_path / "bag", events())
    for file in list(bag.iterdir()):
        before, signals = file.read_bytes(), ["--state", *STATE, "--command", *COMMAND]
        assert main(["inspect", str(bag), *signals, "--write-config", str(file)]) == 2
        assert file.read_bytes() == before


def test_a_wrong_signal_gets_the_listing_and_one_line(tmp_path, capsys):
    bag = str(write_bag(tmp_path / "bag", events()))
    assert main(["inspect", bag, "--state", "/odom:x", "--command", *COMMAND]) == 2
    printed = capsys.readouterr()
    assert STATE[0] in printed.out
    assert printed.err.count("\n") == 1 and "no topic /odom" in printed.err
