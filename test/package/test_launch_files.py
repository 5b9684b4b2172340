"""The launch files under the real `ros2 launch`."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("launch_ros", reason="needs launch_ros, which only a full ROS 2 installation has")

from ament_index_python import get_packages_with_prefixes

from lpc_ros.nodes.parameter_files import write_sections
from lpc_ros.sim.trace import read_trace
from testbed import servo
from testbed.rig import Servo

pytestmark = [
    pytest.mark.dds,
    pytest.mark.skipif(
        not shutil.which("ros2") or "lpc_ros" not in get_packages_with_prefixes(),
        reason="needs lpc_ros built with colcon and its workspace sourced",
    ),
]


def launch(rig, name, *arguments, prefix=()):
    return rig.run(*prefix, "ros2", "launch", "lpc_ros", f"{name}.launch.py", *arguments)


def launch_hardware(rig, *arguments, prefix=()):
    """With a file whose order of sections would let its autostart beat the launch file's in rcl."""
    parameters = servo.PARAMETERS | {"dataset": rig.save(servo.dataset()), "state_timeout": 0.5}
    sections = {"/**": parameters, "/**/lpc_controller": {"autostart": True}}
    path = write_sections(sections, rig.folder / "robot.yaml")
    return launch(rig, "hardware", f"params_file:={path}", *arguments, prefix=prefix)


def assert_clean_exit(rig, process, processes):
    assert rig.wait(process) == 0 and "Traceback" not in process.log, process.log
    assert process.log.count("process has finished cleanly") == processes, process.log


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("vdp", []), ("nonlinear", []), ("linear", ["method:=resampled", "namespace:=left"])],
)
def test_each_example_tracks_and_ends_after_its_duration(name, arguments, rig):
    trace = rig.folder / "trace.csv"
    process = launch(rig, f"{name}_sim", f"trace:={trace}", "lock_step:=true", "duration:=20", *arguments)
    assert_clean_exit(rig, process, processes=3)
    assert "Steady error" in process.log and "rqt_plot" in process.log and "left out" not in process.log
    run = read_trace(trace)
    assert len(run.t) == 200
    assert np.all(run.steady_error(last=50) < 0.04)


@pytest.mark.parametrize(
    ("name", "phase", "processes"),
    [("vdp", "controlling", 3), ("base", "controlling", 4), ("arm", "exploring", 4)],
)
def test_ctrl_c_ends_every_node_cleanly(name, phase, processes, rig):
    if name == "arm":
        pytest.importorskip("mujoco")
    process = launch(rig, f"{name}_sim", "namespace:=left")
    rig.until(lambda: rig.status("left/lpc_controller").get("phase") == phase)
    process.signal_group(signal.SIGINT)
    assert_clean_exit(rig, process, processes)


def test_a_run_in_real_time_ends_with_its_summary_and_plot_and_the_controller_inactive(rig):
    process = launch(rig, "vdp_sim", "duration:=4", f"plot:={rig.folder / 'run.png'}")
    assert_clean_exit(rig, process, processes=3)
    assert process.log.index("phase: inactive") < process.log.index("process has finished"), process.log
    assert "Steady error" in process.log and (rig.folder / "run.png").exists()


def test_the_six_joint_arm_works_under_its_pd_in_its_own_namespace(rig):
    from sensor_msgs.msg import JointState

    pytest.importorskip("mujoco")
    process, states = launch(rig, "arm6_sim", "motion:=wave"), rig.listen(JointState, "sim/joint_states")
    rig.until(lambda: states and states[-1].position[0] > 0.1)
    process.signal_group(signal.SIGINT)
    assert_clean_exit(rig, process, processes=1)


@pytest.mark.parametrize(
    ("name", "argument", "cause"),
    [
        ("vdp_sim", "method:=drect", "method is 'drect'"),
        ("hardware", "params_file:=absent.yaml", "'absent.yaml' cannot be read"),
    ],
)
def test_a_bad_argument_is_named_and_starts_nothing(name, argument, cause, rig):
    process = launch(rig, name, argument)
    assert rig.wait(process) != 0
    assert cause in process.log and "process started" not in process.log


def test_hardware_waits_for_activation_and_ctrl_c_stops_the_plant(rig):
    process, plant = launch_hardware(rig), Servo(rig)
    assert rig.lifecycle_state() == "inactive" and not plant.commands
    assert rig.transition("activate")
    rig.until(lambda: plant.at(1) and "guarding" in process.log)
    process.signal_group(signal.SIGINT)
    assert_clean_exit(rig, process, processes=2)
    rig.spin(0.2)
    assert plant.stopped


@pytest.mark.parametrize("victim", ["lpc_controller", "command_guard"])
def test_killing_either_hardware_node_stops_the_plant_and_ends_the_launch(victim, rig):
    process, plant = launch_hardware(rig, "autostart:=true", "namespace:=left"), Servo(rig, namespace="left")
    rig.until(lambda: plant.at(1) and rig.node.count_publishers("/left/command") == 2)
    os.kill(
        int(re.search(rf"{victim}-\d\]: process started with pid \[(\d+)", process.log)[1]), signal.SIGKILL
    )
    rig.wait(process)
    rig.spin(0.2)
    assert plant.stopped and process.log.count("process has finished cleanly") == 1, process.log


@pytest.mark.parametrize(("number", "prefix"), [(signal.SIGTERM, []), (signal.SIGKILL, ["nohup"])])
def test_a_signal_to_launch_alone_stops_the_plant_and_ends_the_nodes(number, prefix, rig):
    process, plant = launch_hardware(rig, "autostart:=true", prefix=prefix), Servo(rig)
    rig.until(lambda: plant.at(1) and rig.node.count_publishers("/command") == 2)
    process.send_signal(number)
    rig.until(lambda: plant.stopped and not rig.node.count_publishers("/command"))
    assert rig.wait(process) == (0 if number == signal.SIGTERM else -number)
    assert plant.stopped and "Traceback" not in process.log, process.log


def test_sigterm_to_launch_as_the_first_process_of_a_container_stops_the_plant(rig):
    container = ["unshare", "--map-root-user", "--pid", "--fork", "--kill-child"]
    if not shutil.which("unshare") or subprocess.run([*container, "true"]).returncode:
        pytest.skip("needs user namespaces")
    process, plant = launch_hardware(rig, "autostart:=true", prefix=container), Servo(rig)
    rig.until(lambda: plant.at(1))
    os.kill(int(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()), signal.SIGTERM)
    assert rig.wait(process) == 0, process.log
    rig.spin(0.2)
    assert plant.stopped
