"""The packaged examples without ROS: their parameters, lpc collect and lpc simulate."""

import re

import numpy as np
import pytest

from lpc_ros import load_dataset
from lpc_ros.cli.main import main
from lpc_ros.nodes.controller import datasets
from lpc_ros.nodes.simulators.parameters import load_settings
from lpc_ros.nodes.simulators.setup import prepare
from lpc_ros.sim.collect import collect
from lpc_ros.sim.plants import PLANTS
from lpc_ros.sim.trace import TraceWriter, read_trace


def figure(pattern, text):
    return float(re.search(pattern + r" ([\d.e+-]+)", text)[1])


@pytest.mark.parametrize("name", PLANTS)
def test_each_config_has_the_papers_weights_and_method(name):
    settings, plant = load_settings(name), PLANTS[name]
    assert (settings.state_weight, settings.input_weight) == (plant.state_weight, plant.input_weight)
    assert settings.method == "direct"


@pytest.mark.parametrize("name", PLANTS)
def test_a_collected_bag_loads_as_exactly_what_was_collected(name, tmp_path):
    assert main(["collect", name, "-o", str(tmp_path / "bag"), "--seed", "2"]) == 0
    assert list((tmp_path / "bag").glob("*.mcap"))
    loaded = load_dataset(tmp_path / "bag", dt=0.1, state=["/state:position"], command=["/command:data"])
    expected = collect(PLANTS[name], seed=2)
    for field in ("x", "u", "x_next"):
        np.testing.assert_allclose(getattr(loaded, field), getattr(expected, field), atol=1e-9)
    np.testing.assert_array_equal(loaded.follows, expected.follows)


@pytest.mark.parametrize("method", ["direct", "resampled"])
@pytest.mark.parametrize(("name", "limit"), [("linear", 11.06), ("nonlinear", 1.3 * 45.73), ("vdp", 465)])
def test_simulate_comes_close_to_mpc_with_the_true_model(name, limit, method, capsys):
    assert main(["simulate", name, "--method", method]) == 0
    assert figure("Cost:", capsys.readouterr().out) < limit


def test_simulate_tracks_van_der_pol_and_draws_it(tmp_path, capsys):
    assert main(["simulate", "vdp", "--plot", str(tmp_path / "run.png")]) == 0
    output = capsys.readouterr().out
    assert figure("x1", output) < 0.04 and figure("x2", output) < 0.04
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_says_when_control_is_lost(tmp_path, capsys):
    (tmp_path / "weak.yaml").write_text("/**: {ros__parameters: {input_min: -0.01, input_max: 0.01}}")
    assert main(["simulate", "linear", "--params-file", str(tmp_path / "weak.yaml")]) == 1
    assert "Control was lost" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("collect vdp -o .", "exists already"),
        ("collect vdp -o bag --samples 0", "samples is 0"),
        ("collect vdp -o bag --noise -1", "noise is -1"),
        ("simulate vdp --duration -1", "duration is -1"),
        ("simulate vdp --plot plot", "image format"),
        ("simulate vdp --plot nowhere/plot.png", "does not exist"),
        ("simulate vdp --params-file absent.yaml", "absent.yaml"),
        ("simulate vdp --dataset absent", "absent"),
    ],
)
def test_bad_arguments_are_refused_in_one_line(words, complaint, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    assert complaint in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "key", ["lpc_controller:", "/**:", "/robot/lpc_controller:", "robot:\n lpc_controller:"]
)
def test_a_users_file_overrides_the_packaged_one_and_arguments_override_both(key, tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text(f"{key}\n  ros__parameters: {{horizon: 7, method: direct, tolerance: 1e-6}}", "utf-8-sig")
    example = prepare("linear", tmp_path, path, controller={"method": "resampled"})
    assert (example.settings.horizon, example.sim.preview, example.settings.tolerance) == (7, 7, 1e-6)
    assert (example.settings.method, example.settings.critic_basis) == ("resampled", None)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            "lpc_controller: {ros__parameters: {method: resampled, critic_basis: 2}}",
            "cannot honour critic_basis",
        ),
        ("lpc_controller: {ros__parameters: {horizn: 5}}", "did you mean 'horizon'"),
        ("plant_sim: {ros__parameters: {noize: 0.1}}", "noize"),
        ("horizon: 5", "line 1: horizon is not under"),
        ("other_node: {ros__parameters: {horizon: 5}}", "no section for `lpc_controller:`"),
        ("lpc_controller: [", "mine.yaml, line 1"),
    ],
)
def test_a_users_mistake_is_refused_before_anything_starts(text, complaint, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(ValueError, match=complaint):
        prepare("linear", tmp_path, tmp_path / "mine.yaml")


def test_the_last_row_of_a_long_trace_is_read_alone(tmp_path):
    writer = TraceWriter(str(tmp_path / "trace.csv"), ["a"], ["u"])
    for k in range(1000):
        writer.add(k, *np.full((3, 1), -k / 7e100))
    writer.close()
    assert read_trace(tmp_path / "trace.csv", last=1).x.tolist() == [[-999 / 7e100]]


def test_an_examples_own_data_is_read_with_nothing_left_out(tmp_path):
    said = []
    assert len(datasets.load(prepare("vdp", tmp_path).node, said.append, said.append)) == 600
    assert said == [f"{tmp_path / 'dataset.npz'}: 600 transitions"]


def test_a_trace_is_read_without_its_unfinished_line(tmp_path):
    path = tmp_path / "trace.csv"
    assert read_trace(path) is None
    writer = TraceWriter(str(path), ["a", "b"], ["u"])
    writer.add(0.1, np.array([1.0, 2.0]), np.array([3.0, 4.0]), np.array([5.0]))
    writer.close()
    path.write_text(path.read_text() + "0.2,1.")
    run = read_trace(path)
    assert (run.x.tolist(), run.r.tolist(), run.u.tolist()) == ([[1, 2]], [[3, 4]], [[5]])
