"""Tables with well-known names get a proposed command, and the node reads each format by its config."""

import json
import shlex

import numpy as np
import pytest
import yaml

from lpc_ros.cli.main import main
from lpc_ros.nodes.controller.datasets import load
from lpc_ros.nodes.logic.parameters import split
from testbed.recordings import mismatch, trajectory

T, X, SENT = trajectory()
U = np.append(SENT, 0)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def proposals(capsys, path):
    assert main(["inspect", path, "--json"]) == 0
    return json.loads(capsys.readouterr().out)["proposals"]


@pytest.mark.parametrize(
    ("header", "state", "command"),
    [
        (
            "actual_q_0 actual_q_1 actual_qd_0 actual_qd_1 target_q_0 target_q_1",
            "actual_q actual_qd",
            "target_q",
        ),
        ("q[0] q_d[0] dq[0] tau_J[0]", "q dq", "q_d"),
        (
            "observation.state[0] observation.state[1] action[0] idle:action[1]",
            "observation.state[0]",
            "action[0]",
        ),
        (
            "/joint_states/a/position /joint_states/a/velocity /joint_states/a/effort /arm/commands/data[0]",
            "/joint_states/a/position /joint_states/a/velocity",
            "/arm/commands/data",
        ),
        (
            "/arm/controller_state/feedback/positions.0 /arm/controller_state/reference/positions.0",
            "/arm/controller_state/feedback/positions",
            "/arm/controller_state/reference/positions",
        ),
        (
            "/cmd_vel/linear/x idle:/cmd_vel/linear/y /odom/twist/twist/linear/x /odom/twist/twist/linear/y",
            "/odom/twist/twist/linear/x",
            "/cmd_vel/linear/x",
        ),
    ],
    ids=[
        "RTDE",
        "libfranka",
        "idle joint",
        "PlotJuggler joints",
        "PlotJuggler controller",
        "PlotJuggler base",
    ],
)
def test_well_known_columns_are_proposed(capsys, header, state, command):
    columns = [X * (not name.startswith("idle:")) for name in header.split()]
    np.savetxt("log.csv", np.column_stack([T, *columns]), header="timestamp " + header.replace("idle:", ""))
    (found,) = proposals(capsys, "log.csv")
    assert (found["state"], found["command"]) == (state.split(), command.split())


def plotjuggler(folder):
    """Each message has a row of its own."""
    rows = ["__time,/joint_states/header/stamp,/joint_states/a/position,/arm/commands/data[0]"]
    for t, x, u in zip(T + 1.7e9, X, U, strict=True):
        rows += [f"{t},{t},{x},", f"{t + 0.001},,,{u}"]
    (folder / "log").write_text("\n".join(rows))


def records(folder):
    rows = [{"timestamp": t, "position": x, "torque": u} for t, x, u in zip(T, X, U, strict=True)]
    (folder / "log").write_text(json.dumps({"entries": rows}))


def arrays(folder):
    with (folder / "log").open("wb") as file:
        np.savez(file, times=T, positions=X, torques=U)


def lerobot(folder):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    (chunk := folder / "log/data/chunk-000").mkdir(parents=True)
    columns = {"timestamp": T, "observation.state": X[:, None].tolist(), "action": U[:, None].tolist()}
    parquet.write_table(arrow.table(columns), chunk / "file-000.parquet")


@pytest.mark.parametrize("write", [plotjuggler, records, arrays, lerobot])
def test_the_node_loads_each_format_by_the_proposed_config(tmp_path, capsys, write):
    write(tmp_path)
    words = shlex.split(proposals(capsys, "log")[0]["command_line"])
    assert main([*words[1:], "--write-config", "c.yaml"]) == 0
    node, _ = split(
        yaml.safe_load((tmp_path / "c.yaml").read_text())["/**/lpc_controller"]["ros__parameters"]
    )
    data = load(node, print, print)
    assert len(data) == 60 and mismatch(data) < 1e-6
