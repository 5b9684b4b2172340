"""A node ends with the process that started it, unless that was nohup, and quietly while it starts."""

import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

pytest.importorskip("rclpy")

from lpc_ros.nodes.common.launch_signals import hold_sigint
from testbed.rig import Servo

pytestmark = pytest.mark.dds


def start_from(rig, *parent):
    """The controller as the child of `parent`, and the plant once it is under control."""
    process, plant = rig.start_servo_controller(prefix=parent, state_timeout=0.5), Servo(rig)
    rig.until(lambda: len(plant.commands) > 5 and not plant.stopped)
    return process, plant


def assert_stops_and_exits(rig, plant):
    rig.until(lambda: plant.stopped and not rig.node.count_publishers("/command"))
    rig.spin(0.2)
    assert plant.stopped


def test_sigterm_to_the_parent_alone_stops_the_plant(rig):
    parent, plant = start_from(
        rig, sys.executable, "-c", "import subprocess, sys; subprocess.run(sys.argv[1:])"
    )
    parent.terminate()
    assert_stops_and_exits(rig, plant)


def test_under_nohup_a_node_outlives_its_shell_and_its_terminal(rig):
    shell, plant = start_from(rig, "sh", "-c", 'nohup "$@" & wait', "sh")
    os.killpg(shell.pid, signal.SIGHUP)
    assert rig.wait(shell) == -signal.SIGHUP
    since = len(plant.commands)
    rig.until(lambda: len(plant.commands) > since + 20 and not plant.stopped)
    os.killpg(shell.pid, signal.SIGTERM)
    assert_stops_and_exits(rig, plant)


@pytest.mark.parametrize("program", ["lpc_controller", "command_guard", "plant_sim"])
def test_ctrl_c_while_python_starts_prints_nothing(rig, program):
    if not (prefix := hold_sigint(SimpleNamespace(launch_configurations={}))):
        pytest.skip("needs GNU env")
    process = rig.start(program, prefix=prefix.split())
    rig.until(lambda: Path(f"/proc/{process.pid}/comm").read_text() != "env\n")
    process.signal_group(signal.SIGINT)
    assert rig.wait(process) == 0 and not process.log, process.log
