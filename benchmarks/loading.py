"""`load_dataset` reads each recording once, at 100 Hz, in a fresh process. The time includes starting Python,
and memory is the peak. The arm has 14 states and 7 inputs, and the others have 2 and 2. The camera adds 1 MB
a second, which is skipped. The files have just been written, so the disk's speed plays little part.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from scipy.io import savemat
from scipy.signal import lfilter

from lpc_ros.cli.markdown import markdown_table
from testbed import recordings

RATE, EPOCH = 100, 1_700_000_000
STORE = get_typestore(Stores.ROS2_JAZZY)
FRAME = bytes(100_000)
LOAD = """
import json, pathlib, re, sys, warnings
from lpc_ros import load_dataset
warnings.simplefilter("error", UserWarning)
data = load_dataset(*json.loads(sys.argv[1]))
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(len(data), peak)
"""

Messages = Iterator[tuple[Any, Any]]  # a state, and the command that answers it
Signals = tuple[list[str], list[str]]


def _new(name: str, *fields: Any) -> Any:
    return STORE.types[name.replace("/", "/msg/")](*fields)


def _header(tick: int) -> Any:
    seconds, rest = divmod(tick, RATE)
    return _new("std_msgs/Header", _new("builtin_interfaces/Time", EPOCH + seconds, rest * 10**9 // RATE), "")


def _lags(ticks: int, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    u = np.random.default_rng(0).uniform(-1, 1, (ticks, count))
    return zip(lfilter([0, 0.1], [1, -0.9], u, axis=0), u, strict=True)


def _arm(ticks: int) -> Messages:
    names, layout = [f"joint_{i}" for i in range(7)], _new("std_msgs/MultiArrayLayout", [], 0)
    for tick, (x, u) in enumerate(_lags(ticks, 7)):
        state = _new("sensor_msgs/JointState", _header(tick), names, x.copy(), u - x, u)
        yield state, _new("std_msgs/Float64MultiArray", layout, u)


def _base(ticks: int) -> Messages:
    def twist(forward: float, turn: float) -> Any:
        vectors = (_new("geometry_msgs/Vector3", *xyz) for xyz in ((forward, 0, 0), (0, 0, turn)))
        return _new("geometry_msgs/Twist", *vectors)

    origin = _new("geometry_msgs/Point", 0, 0, 0), _new("geometry_msgs/Quaternion", 0, 0, 0, 1)
    pose = _new("geometry_msgs/PoseWithCovariance", _new("geometry_msgs/Pose", *origin), np.zeros(36))
    for tick, (x, u) in enumerate(_lags(ticks, 2)):
        speed = _new("geometry_msgs/TwistWithCovariance", twist(*x), np.zeros(36))
        yield _new("nav_msgs/Odometry", _header(tick), "base_link", pose, speed), twist(*u)


def _write_bag(path: Path, messages: Messages, storage: StoragePlugin, camera: bool = False) -> None:
    with Writer(path, version=8, storage_plugin=storage) as bag:
        images, topics = bag.add_connection("/camera", "sensor_msgs/msg/Image", typestore=STORE), {}
        for tick, pair in enumerate(messages):
            now = EPOCH * 10**9 + tick * 10**9 // RATE
            for delay, topic, message in zip((0, 500_000), ("/state", "/command"), pair, strict=True):
                if topic not in topics:
                    topics[topic] = bag.add_connection(topic, message.__msgtype__, typestore=STORE)
                bag.write(topics[topic], now + delay, STORE.serialize_cdr(message, message.__msgtype__))
            if camera and not tick % 10:
                bag.write(images, now + 10**6, FRAME)


def _arm_bag(path: Path, ticks: int, camera: bool = False) -> Signals:
    _write_bag(path, _arm(ticks), StoragePlugin.MCAP, camera)
    return ["/state:position", "/state:velocity"], ["/command:data"]


def _controller_bag(path: Path, ticks: int) -> Signals:
    store, joints = recordings.controller_state_store("jazzy"), [f"joint_{i}" for i in range(7)]

    def events() -> Iterator[tuple[str, float, Any]]:
        for tick, (x, u) in enumerate(_lags(ticks, 7)):
            measured, wanted = (recordings.point(positions=q, velocities=u - x) for q in (x, u))
            points = {"reference": wanted, "feedback": measured, "error": measured, "output": wanted}
            now = EPOCH + tick / RATE
            yield "/state", now, recordings.controller_state(store, now, joints, **points)

    recordings.write_bag(path, events(), store=store)
    return ["/state:feedback.positions", "/state:feedback.velocities"], ["/state:output.positions"]


def _base_bag(path: Path, ticks: int) -> Signals:
    _write_bag(path, _base(ticks), StoragePlugin.SQLITE3)
    fields = ("linear.x", "angular.z")
    return [f"/state:twist.twist.{field}" for field in fields], [f"/command:{field}" for field in fields]


def _table(path: Path, ticks: int) -> Signals:
    rows = [(tick / RATE, *x, *u) for tick, (x, u) in enumerate(_lags(ticks, 2))]
    np.savetxt(path, rows, "%.6f", ",", header="time,x1,x2,u1,u2")
    return ["x1", "x2"], ["u1", "u2"]


def _mat(path: Path, ticks: int) -> Signals:
    x, u = (np.array(rows) for rows in zip(*_lags(ticks, 2), strict=True))
    savemat(path, {"t": np.arange(ticks) / RATE, "x": x, "u": u}, appendmat=False, do_compression=True)
    return ["x"], ["u"]


def _measure(write: Callable[[Path, int], Signals], ticks: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording")
        command = [sys.executable, "-c", LOAD, json.dumps([str(path), 1 / RATE, *write(path, ticks)])]
        size = sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file())
        started = time.perf_counter()
        count, peak = map(float, subprocess.check_output(command, cwd=Path(__file__).parents[1]).split())
        seconds = time.perf_counter() - started
    if count != ticks - 1:
        raise RuntimeError(f"{ticks} samples gave {count:g} transitions")
    return [f"{size / 1e6:,.0f}", f"{seconds:.1f}", f"{peak * 1024e-6:.0f}"]


def run(quick: bool = False) -> str:
    cases = [
        ("Arm, mcap", _arm_bag, (6, 60)),
        ("Arm's trajectory controller, mcap", _controller_bag, (6,)),
        ("Arm and camera, mcap", lambda path, ticks: _arm_bag(path, ticks, camera=True), (6,)),
        ("Base, sqlite3", _base_bag, (6,)),
        ("Table, CSV", _table, (60,)),
        ("Table, MATLAB", _mat, (60,)),
    ]
    rows = [
        [name, f"{minutes:g}", *_measure(write, round(minutes * 60 * RATE))]
        for name, write, lengths in cases
        for minutes in ((0.1,) if quick else lengths)
    ]
    header = ["Recording", "Minutes", "Size (MB)", "Time (s)", "Memory (MB)"]
    return markdown_table(header, rows)
