"""Real recordings made by others, in the folder LPC_PUBLIC_DATA. docs/inspect.md credits them."""

import os
from pathlib import Path

import numpy as np
import pytest

from lpc_ros.control.transitions import DataError
from lpc_ros.data.assessment.verdict import assess
from lpc_ros.data.bags.bag import Bag
from lpc_ros.data.dataset import load_dataset, read_dataset
from testbed.recordings import BASE

pytestmark = pytest.mark.skipif("LPC_PUBLIC_DATA" not in os.environ, reason="LPC_PUBLIC_DATA is not set")
FOLDER = Path(os.environ.get("LPC_PUBLIC_DATA", ""))
HEATERS = ["Temperature 1", "Temperature 2"], ["Heater 1", "Heater 2"]
PENDULUM = ["position", "velocity"], ["torque"]


def test_the_real_base_has_the_known_gains():
    data = load_dataset(FOLDER / "robots/diff_drive_real", 0.1, *BASE)
    A, B = np.hsplit(np.linalg.lstsq(np.hstack([data.x, data.u]), data.x_next, rcond=None)[0].T, 2)
    assert 430 <= len(data) <= 473
    assert np.linalg.solve(np.eye(2) - A, B) == pytest.approx(np.diag([1.1, 0.8]), abs=0.1)


@pytest.mark.parametrize(
    ("name", "obstacle"), [("constant_command", "never vary"), ("slow_commands", "moves together")]
)
def test_the_gazebo_bags_are_read_and_judged_unusable(name, obstacle):
    dataset = read_dataset(FOLDER / f"robots/diff_drive_{name}", 0.1, *BASE)
    assert len(dataset.transitions) > 120
    assert obstacle in assess(dataset).obstacles[0]


def test_the_arm_is_listed_and_its_missing_command_named():
    bag = FOLDER / "robots/arm_no_command"
    assert sum(":position[" in signal for signal in Bag(bag).contents()[1].signals) == 10
    with pytest.raises(DataError, match="no topic /commands; it has /imu/data, /joint_states"):
        load_dataset(bag, 0.1, "/joint_states:position", "/commands:data")


@pytest.mark.parametrize(
    ("name", "dt", "signals", "count"),
    [
        ("tclab_steps.txt", 3.0, HEATERS, 200),
        ("tclab_setpoints.txt", 1.0, HEATERS, 598),
        ("pendulum_swing_up.csv", 0.005, PENDULUM, 3999),
        ("pendulum_swing_up.csv", 0.02, PENDULUM, 999),
    ],
)
def test_the_rigs_are_predicted_better_than_by_staying_put(name, dt, signals, count):
    dataset = read_dataset(FOLDER / "rigs" / name, dt, *signals)
    assert len(dataset.transitions) == count
    assert (assess(dataset).held_out.ratio < 1).all()


@pytest.mark.parametrize(
    ("name", "state", "command", "count", "dt"),
    [
        ("rigs/cascaded_tanks.csv", "yEst", "uEst", 1023, 4.0),
        ("rigs/cascaded_tanks.csv", "yVal", "uVal", 1023, 4.0),
        ("rigs/emps.mat", "qm", "vir", 24840, 0.001),
    ],
)
def test_the_benchmark_rigs_load_whole_at_their_own_period(name, state, command, count, dt):
    dataset = read_dataset(FOLDER / name, None, state, command)
    assert (len(dataset.transitions), dataset.dt) == (count, dt)


@pytest.mark.parametrize(
    ("pattern", "count"),
    [
        ("*_talker", 20),
        ("*_convert_a", 150),
        ("*_wbag", 6074),
        ("*cdr_test", 7),
        ("*_wrong_rmw", 7),
        ("*_service_events", 10),
        ("*_no_metadata", 3177),
        ("zstd_file_compression", 775),
        ("zstd_message_compression", 1127),
    ],
)
def test_upstream_bags_give_their_true_counts(pattern, count):
    bags = (FOLDER / "rosbag2").glob(pattern)
    assert {sum(source.count for source in Bag(bag).contents()) for bag in bags} == {count}


@pytest.mark.parametrize("name", ["empty_bag", "zstd_compressed_bag"])
def test_an_empty_bag_is_called_empty(name):
    with pytest.raises(DataError, match="empty"):
        Bag(FOLDER / "rosbag2" / name).contents()
