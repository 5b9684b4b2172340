"""The simulators' launch files under the real `ros2 launch`."""

import os
import shutil
import signal
import subprocess
from contextlib import suppress

import numpy as np
import pytest

from lpc_ros.sim.trace import read_trace

pytest.importorskip("launch_ros", reason="needs launch_ros, which only a full ROS 2 installation has")
pytestmark = pytest.mark.dds


@pytest.fixture
def launch(rig):
    """Starts `ros2 launch lpc_ros ...` in the rig's domain, as the foreground job of a terminal would be."""
    from ament_index_python import get_packages_with_prefixes

    if not shutil.which("ros2") or "lpc_ros" not in get_packages_with_prefixes():
        pytest.skip("needs lpc_ros built with colcon and its workspace sourced")

    def kill(group):
        with suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)

    def start(name, *arguments):
        process = subprocess.Popen(
            [
                "ros2",
                "launch",
                "lpc_ros",
                f"{name}_sim.launch.py",
                f"trace:={rig.folder}/trace.csv",
                *arguments,
            ],
            env=os.environ | {"ROS_DOMAIN_ID": str(rig.domain), "ROS_LOG_DIR": str(rig.folder)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        rig.callback(kill, process.pid)
        return process

    return start


def assert_clean_exit(process, nodes):
    log = process.communicate(timeout=120)[0]
    assert process.returncode == 0 and "Traceback" not in log, log
    assert log.count("process has finished cleanly") == nodes, log


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("vdp", []), ("nonlinear", []), ("linear", ["method:=resampled", "namespace:=left"])],
)
def test_each_example_tracks_and_ends_after_its_duration(name, arguments, launch, rig):
    assert_clean_exit(launch(name, "lock_step:=true", "duration:=20", *arguments), nodes=2)
    run = read_trace(rig.folder / "trace.csv")
    assert len(run.t) == 200
    assert np.all(run.steady_error(last=50) < 0.04)


@pytest.mark.parametrize(("name", "phase", "nodes"), [("vdp", "controlling", 2), ("arm", "exploring", 3)])
def test_ctrl_c_ends_every_node_cleanly(name, phase, nodes, launch, rig):
    if name == "arm":
        pytest.importorskip("mujoco")
    process = launch(name, "namespace:=left")
    rig.until(lambda: rig.status("left/lpc_controller").get("phase") == phase)
    os.killpg(process.pid, signal.SIGINT)
    assert_clean_exit(process, nodes)


def test_a_bad_argument_is_named_and_starts_nothing(launch):
    process = launch("vdp", "method:=drect")
    log = process.communicate(timeout=120)[0]
    assert process.returncode != 0
    assert "method is 'drect'" in log and "process started" not in log
