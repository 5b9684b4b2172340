"""`lpc probe` as it is typed: the plan alone, and over DDS."""

import argparse
import shlex
import signal
import sys

import numpy as np
import pytest

from lpc_ros import load_dataset
from lpc_ros.cli.main import main
from lpc_ros.cli.probe.proposal import probe_command
from lpc_ros.data.dataset import read_dataset
from lpc_ros.data.pool_file import save_pool

DT = 0.02


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(log):
    save_pool("log.npz", log, DT, log.state_names, log.input_names)
    return "log.npz"


def test_the_proposed_command_shows_the_plan_and_says_what_a_table_does_not_tell(arm_log, tmp_path, capsys):
    log, state, command = arm_log("effort"), ["q 1", "q $2", "v1", "v2"], ["tau1", "tau2"]
    rows = np.column_stack([DT * np.arange(len(log)), log.x, log.u])
    np.savetxt("my log.csv", rows, delimiter=",", header=",".join(["time", *state, *command]), comments="")
    args = argparse.Namespace(paths=["my log.csv"], state=state, command=command, time=None)
    words = shlex.split(probe_command(args, read_dataset(args.paths, None, state, command)))
    assert words[:3] == ["lpc", "probe", "my log.csv"] and "--amplitude" in words and main(words[1:]) == 0
    needs = capsys.readouterr().out.partition("Nothing has moved")[2]
    assert all(flag in needs for flag in ("--live-state", "--live-command", "--target", "--move"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["my log.csv", "probe_plan.png"]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("-o log.npz", "exists already"),
        ("-o nowhere/probe.npz", "cannot write"),
        ("-o probe.csv", "call it probe.npz"),
        ("-o probe.npz --move", "also needs:\n  --target"),
        ("-o probe.npz --move --target /commands", "must not be sent in their place"),
        ("-o probe.npz --target joint_states", "carries the state"),
        ("-o probe.npz --track joint_states:positon", "not in the state"),
        ("-o probe.npz --error-max 1 2 3", "one for each"),
    ],
)
def test_a_mistake_is_named_before_anything_moves(words, complaint, arm_log, capsys):
    assert main(["probe", saved(arm_log("effort")), "--duration", "2", *words.split()]) == 2
    assert complaint in capsys.readouterr().err


def probe(rig, *words):
    return rig.run(sys.executable, "-m", "lpc_ros.cli.main", "probe", *words, "-o", "probe.npz", "--move")


@pytest.mark.dds
def test_it_moves_the_six_joint_arm_through_its_pd_and_records_a_dataset_like_the_bag(rig):
    pytest.importorskip("mujoco")
    rig.start("arm6_sim", {"motion": "still"}, "sim")
    state = ["joint_states:position", "joint_states:velocity"]
    command = ["forward_effort_controller/commands:data"]
    assert main(["collect", "arm6", "-o", "bag", "--samples", "75"]) == 0
    robot = [
        "--namespace",
        "sim",
        "--target",
        "joint_trajectory",
        "--state-timeout",
        "10",
        "--error-max",
        "0.5",
    ]
    process = probe(rig, "bag", "--state", *state, "--command", *command, "--duration", "3", *robot)
    assert rig.wait(process) == 0 and "lpc inspect bag probe.npz --state" in process.log, process.log
    log, new, both = (load_dataset(p, DT, state, command) for p in ("bag", "probe.npz", ["bag", "probe.npz"]))
    assert len(new) > 50 and len(both) == len(log) + len(new) and new.state_names == log.state_names
    assert np.ptp(new.x[:, :6], axis=0).max() > 0.1
    assert np.median(np.abs(np.diff(new.u[:, 0]))) > 2 * np.median(np.abs(np.diff(log.u[:, 0])))


class Base:
    """Keeps its last speed for ever."""

    def __init__(self, rig):
        from geometry_msgs.msg import Twist
        from nav_msgs.msg import Odometry

        self.commands, publisher = (
            rig.listen(Twist, "cmd_vel"),
            rig.node.create_publisher(Odometry, "odom", 10),
        )

        def publish():
            message = Odometry()
            message.header.stamp = rig.node.get_clock().now().to_msg()
            message.twist.twist = self.commands[-1] if self.commands else Twist()
            publisher.publish(message)

        self.timer = rig.node.create_timer(DT, publish)

    @property
    def moving(self):
        return bool(self.commands[-1].linear.x or self.commands[-1].angular.z)


@pytest.mark.dds
@pytest.mark.parametrize(("ending", "status"), [("Ctrl-C", 130), ("stale", 1), ("killed", -signal.SIGKILL)])
def test_a_base_is_stopped_however_the_probe_ends(ending, status, base_log, rig):
    base, process = Base(rig), probe(rig, saved(base_log), "--state-timeout", "2")
    rig.until(lambda: len(base.commands) > 40 and base.moving)
    if ending == "stale":
        base.timer.cancel()
    else:
        process.signal_group(signal.SIGINT if ending == "Ctrl-C" else signal.SIGKILL)
    assert rig.wait(process) == status and "Traceback" not in process.log, process.log
    rig.until(lambda: not base.moving and not any("guard" in name for name in rig.node.get_node_names()))
    if ending != "killed":
        recorded = load_dataset("probe.npz")
        assert len(recorded) > 10 and recorded.u.any()
