"""What users wrote against earlier releases keeps working.

The files in releases/ are theirs, frozen. A release's folder holds only what it added or changed.
"""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from lpc_ros import Controller, Settings, Transitions, load_controller, load_dataset
from lpc_ros.cli.main import main
from lpc_ros.control.options import REQUIRED, options
from lpc_ros.data.dataset import join, read_dataset
from lpc_ros.nodes.controller import datasets
from lpc_ros.nodes.logic.parameters import NodeSettings, split
from lpc_ros.nodes.simulators.parameters import CONTROLLER, read_parameters
from lpc_ros.sim import base
from lpc_ros.sim.arm import Arm
from lpc_ros.sim.collect import collect
from lpc_ros.sim.loop import simulate
from lpc_ros.sim.options import Arm6Options, ArmOptions, BaseOptions, PlantOptions
from testbed import joints, pages, toys

FIRST, SECOND = (Path(__file__).with_name("releases") / commit for commit in ("363329d", "582dca0"))
POOL = FIRST / "pool.npz"  # of toys.cart, saved after learning online with a history of 1
INTERFACES = [yaml.safe_load((release / "interface.yaml").read_text()) for release in (FIRST, SECOND)]


def settings_in(path):
    return split(read_parameters(path, CONTROLLER))[1]


def released(part):
    """The names that any release had in that part of its interface."""
    return [name for interface in INTERFACES for name in interface[part]]


def test_the_python_examples_of_the_first_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = pages.run_examples(FIRST / "examples.md")
    assert names["solution"].converged and names["solution"].z == pytest.approx([1, 1], abs=1e-3)
    assert names["controller"].step([1.0, 0.0]) == pytest.approx(-3.264, abs=1e-3)


def test_the_examples_of_the_second_run_and_write_a_config_that_loads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pages.run_examples(SECOND / "examples.md")
    assert load_controller("my_robot.yaml").step([0.5, 0.0], [1.0, 0.0]) > 0


@pytest.mark.parametrize("name", ["linear", "nonlinear", "vdp"])
def test_their_configs_of_the_papers_examples_track(name):
    plant = PlantOptions(**read_parameters(FIRST / f"config/{name}.yaml", "plant_sim")).build()
    controller = Controller(settings_in(FIRST / f"config/{name}.yaml"), collect(plant))
    assert simulate(plant, controller.step, 80).steady_error(last=10).max() < 0.04


def wheels(x, u):
    return x + 0.3 * (0.9 * u - x)


def velocity_servos(x, u):
    return np.concatenate([x[:2] + 0.02 * x[2:], x[2:] + 0.4 * (u - x[2:])])


def two_link_arm():
    pytest.importorskip("mujoco")
    arm = Arm()
    return lambda _, u: arm.step(u) or arm.state


@pytest.mark.parametrize(
    ("release", "name", "make_plant", "amplitude", "setpoint"),
    [
        (FIRST, "diff_drive", lambda: wheels, [0.3, 1.0], [0.2, -0.5]),
        (SECOND, "diff_drive", lambda: wheels, [0.3, 1.0], [0.2, -0.5]),
        (FIRST, "forward_command", lambda: velocity_servos, [0.5, 0.5], [0.3, -0.2, 0, 0]),
        (SECOND, "forward_command", lambda: velocity_servos, [0.5, 0.5], [0.3, -0.2, 0, 0]),
        (FIRST, "arm", two_link_arm, [8.0, 3.0], [0.3, -0.2, 0, 0]),
    ],
)
def test_their_hardware_configs_reach_a_setpoint(release, name, make_plant, amplitude, setpoint):
    plant, rng = make_plant(), np.random.default_rng(0)
    x, u = toys.close_loop(lambda *_: rng.uniform(-1, 1, 2) * amplitude, plant, np.zeros(len(setpoint)), 300)
    controller = Controller(settings_in(release / f"config/{name}.yaml"), Transitions.from_trajectory(x, u))
    x, _ = toys.close_loop(controller.step, plant, x[-1], 150, setpoint)
    np.testing.assert_allclose(x[-1], setpoint, atol=0.01)


def test_the_config_of_the_base_drives_along_a_line():
    controller = Controller(settings_in(SECOND / "config/base.yaml"), base.joystick_log(0.1, 0.002, 0))

    def line(tick):
        return [[0.02 * (tick + k), 0.1, 0, 0.2, 0] for k in range(16)]

    x, _ = toys.close_loop(controller.step, lambda x, u: base.step(x, u, 0.1), np.zeros(5), 100, line)
    np.testing.assert_allclose(x[-1], line(100)[0], atol=0.03)


@pytest.mark.parametrize("kind", joints.PARAMETERS)
def test_the_configs_that_the_second_wrote_for_an_arm_follow_a_trajectory_and_stop_it(kind):
    written = read_parameters(SECOND / f"written_{kind}.yaml", CONTROLLER)  # for joints.log(kind)
    arm = joints.Arm(kind, (0.3, -0.4), **written | {"state": joints.COMMON["state"]}).started()
    arm.tell("reference", joints.trajectory((1, [0.8, 0.1], [0, 0])))
    assert arm.run(1.3)[-1, :2] == pytest.approx([0.8, 0.1], abs=2e-3) and not arm.supervisor.warnings()
    arm.supervisor.deactivate()
    assert arm.run(0.3)[-1, :2] == pytest.approx([0.8, 0.1], abs=0.02)


def test_the_pool_of_the_second_brings_the_model_that_it_learned_online():
    """It was saved under written_velocity.yaml, from drives that had 60% of their logged strength."""
    values = read_parameters(SECOND / "written_velocity.yaml", CONTROLLER)
    pool = str(SECOND / "pool.npz")
    node, settings = split(values | {"dataset": [pool], "pool_file": pool})
    controller = Controller(settings, datasets.load(node, print, pytest.fail))
    with np.load(pool) as saved:
        np.testing.assert_array_equal(controller.model.weights, saved["learned/weights"])

    def weak(x, u):
        return joints.advance("velocity", x, 0.6 * u)

    x, _ = toys.close_loop(controller.step, weak, np.zeros(4), 50, [0.2, 0.1, 0, 0])
    np.testing.assert_allclose(x[-1], [0.2, 0.1, 0, 0], atol=2e-3)


@pytest.mark.parametrize(("pool", "dt"), [(POOL, 0.1), (SECOND / "pool.npz", 0.02)], ids=["first", "second"])
def test_their_pools_open_whole(pool, dt):
    data = load_dataset(pool, dt=dt, state=["state:data"], command=["command:data"])
    with np.load(pool) as saved:
        assert saved["version"] == 1
        for name in ("x", "u", "x_next", "follows", "state_names", "input_names"):
            np.testing.assert_array_equal(getattr(data, name), saved[name])
    assert len(join([read_dataset(pool).transitions, data])) == 2 * len(data)


@pytest.mark.parametrize("history", [0, 1])
def test_the_pool_of_the_first_and_the_config_written_for_it_control_the_plant(history):
    controller = Controller(replace(settings_in(FIRST / "written.yaml"), history=history), load_dataset(POOL))
    x, _ = toys.close_loop(controller.step, toys.cart, [0, 0], 120, [1, 0])
    np.testing.assert_allclose(x[-1], [1, 0], atol=0.01)
    assert [name for name in released("controller") if not hasattr(controller, name)] == []
    assert [name for name in released("report") if not hasattr(controller.report, name)] == []


@pytest.mark.parametrize(
    "table", [Settings, NodeSettings, PlantOptions, ArmOptions, Arm6Options, BaseOptions]
)
def test_their_parameters_keep_their_defaults(table):
    first, second = (interface["defaults"].get(table.__name__, {}) for interface in INTERFACES)
    then = first | second
    now = {
        name: "required" if row.default is REQUIRED else row.default for name, row in options(table).items()
    }
    assert json.loads(json.dumps({name: now.get(name, "missing") for name in then})) == then


def test_settings_given_by_position_keep_their_order():
    then = list(INTERFACES[0]["defaults"]["Settings"])
    assert list(options(Settings))[: len(then)] == then


@pytest.mark.parametrize("command", INTERFACES[0]["flags"])
def test_their_flags_are_still_offered(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = {flag for interface in INTERFACES for flag in interface["flags"].get(command, ())}
    assert flags <= set(re.findall(r"-[\w-]+", capsys.readouterr().out))


def keys(tree, prefix=""):
    if isinstance(tree, dict):
        for name, branch in tree.items():
            yield prefix + name
            yield from keys(branch, f"{prefix}{name}.")
    elif isinstance(tree, list):
        for item in tree:
            yield from keys(item, prefix)


def test_their_json_keys_are_still_reported(capsys):
    assert main(["inspect", str(POOL), "--json"]) == 0
    assert set(released("json_keys")) <= set(keys(json.loads(capsys.readouterr().out)))
