"""The lifecycle, parameters, diagnostics and pool of the real node."""

import itertools
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy")

from rclpy.serialization import deserialize_message
from rclpy.time import Time
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from benchmarks import servo
from benchmarks.rig import Servo
from lpc_ros import load_dataset
from lpc_ros.data.bag_writer import write_bag

pytestmark = pytest.mark.dds


def test_a_walk_through_the_lifecycle_with_each_refusal_explained(rig):
    controller = rig.start_servo_controller(autostart=False, dataset=None, command_type="std_msgs/msg/Nope")
    plant = Servo(rig)
    assert rig.lifecycle_state() == "unconfigured" and not rig.transition("activate")
    assert not rig.transition("configure") and "'std_msgs/msg/Nope' is not installed" in controller.log
    assert rig.set_parameters(command_type="std_msgs/Float64MultiArray", dataset="absent.npz").successful
    assert not rig.transition("configure") and "absent.npz" in controller.log
    assert rig.set_parameters(dataset="").successful and rig.transition("configure")
    assert not rig.transition("activate") and "there is no data" in controller.log
    rig.until(lambda: rig.status().get("level") == 2 and "there is no data" in rig.status()["message"])

    path = rig.save(servo.dataset())
    assert "clean up" in rig.set_parameters(dataset=path).reason
    assert rig.transition("cleanup") and rig.set_parameters(dataset=[path, path]).successful
    assert rig.transition("configure") and not plant.commands
    assert rig.transition("activate") and not rig.transition("activate")
    rig.until(lambda: plant.at(1) and rig.status()["phase"] == "controlling")
    status = rig.status()
    assert status["pool_capacity"] > status["pool_size"] >= 120 and status["excitation"] > 0.5
    assert status["tick_time_max_ms"] >= status["tick_time_median_ms"] > 0
    assert rig.transition("active_shutdown")
    rig.until(lambda: plant.stopped)
    controller.send_signal(signal.SIGINT)
    assert controller.wait(60) == 0


def test_a_misspelt_parameter_refuses_configure_with_the_nearest_name(rig):
    controller = rig.start_servo_controller(input_mx=[1])
    assert rig.lifecycle_state() == "unconfigured"
    assert "unknown parameter 'input_mx'; did you mean 'input_max'?" in controller.log


def test_changes_at_run_time_and_a_trip_that_latches(rig):
    rig.start_servo_controller(state_timeout=1)
    plant = Servo(rig)
    rig.until(lambda: plant.at(1))
    assert "did you mean 'setpoint'" in rig.set_parameters(set_point=[0, 0]).reason
    assert "state_weight" in rig.set_parameters(setpoint=[-1, 0], state_weight=[1, 2, 3]).reason
    assert "safe_command" in rig.set_parameters(input_min=[0]).reason
    rig.spin(0.3)
    assert plant.x[0] > 0.8
    assert rig.set_parameters(setpoint=[-1, 0], state_weight=[20, 1], input_min=[-0.5]).successful
    rig.until(lambda: plant.at(-1))
    assert min(value for _, value in plant.commands[-10:]) >= -0.5

    assert rig.set_parameters(trip_max=[2, 9]).successful
    plant.x = np.array([3.0, 0.0])
    rig.until(lambda: rig.status().get("phase") == "tripped" and plant.x[0] < 0)
    assert plant.stopped and rig.transition("deactivate") and rig.transition("activate")
    rig.until(lambda: plant.at(-1) and not plant.stopped)


def test_the_pool_is_saved_on_request_periodically_and_at_exit_and_loads_again(rig):
    pool = rig.folder / "new" / "pool.npz"
    datasets = [rig.save(servo.dataset()), str(pool)]
    controller = rig.start_servo_controller(dataset=datasets, pool_file=str(pool), pool_save_period=0.2)
    rig.until(pool.exists)
    controller.kill()
    assert len(load_dataset(pool)) == 60

    controller = rig.start_servo_controller(dataset=str(pool), pool_file=str(pool), pool_save_period=0)
    plant = Servo(rig)
    rig.until(lambda: plant.at(1))
    pool.unlink()
    response = rig.call(Trigger, "save_pool")
    assert response.success and response.message == str(pool) and len(load_dataset(pool)) >= 60
    pool.unlink()
    controller.terminate()
    assert controller.wait(60) == 0 and len(load_dataset(pool)) >= 60

    controller = rig.start_servo_controller(dataset=str(pool), dt=0.1)
    rig.until(lambda: "was saved at dt = 0.05 s" in controller.log)


def test_a_shadow_learns_from_a_replay_what_the_bag_gives_on_disk_and_never_publishes(rig):
    bag, pool, state = rig.folder / "bag", rig.folder / "pool.npz", ["state:position"]
    inputs = np.random.default_rng(0).uniform(-1, 1, (2, 40, 1))
    episodes = [(np.array([*itertools.accumulate(u, servo.step, initial=np.zeros(2))]), u) for u in inputs]
    write_bag(bag, episodes, 0.05, ["a", "b"])
    shadow = rig.start_servo_controller(
        shadow=True, dataset=None, state=state, pool_file=str(pool), use_sim_time=True
    )
    types = {"/state": JointState, "/command": Float64MultiArray, "/clock": Clock}
    publishers = {topic: rig.node.create_publisher(kind, topic, 10) for topic, kind in types.items()}
    rig.until(lambda: all(publisher.get_subscription_count() for publisher in publishers.values()))

    def publish(topic, message):
        publishers[topic].publish(message)
        assert rig.lifecycle_state() == "active"  # a round trip, so that a slow machine keeps the order

    with Reader(bag) as reader:
        for connection, nanoseconds, raw in reader.messages():
            publish("/clock", Clock(clock=Time(nanoseconds=nanoseconds).to_msg()))
            publish(connection.topic, deserialize_message(bytes(raw), types[connection.topic]))
    rig.until(lambda: rig.status().get("pool_size", 0) > 60)
    assert rig.node.count_publishers("/command") == 1
    shadow.terminate()
    assert shadow.wait(60) == 0, shadow.log

    replayed, loaded = load_dataset(pool), load_dataset(bag, dt=0.05, state=state)
    assert len(loaded) == 80 and replayed.follows.tolist() == loaded.follows.tolist()
    for name in ("x", "u", "x_next"):
        np.testing.assert_allclose(getattr(replayed, name), getattr(loaded, name), atol=1e-6)
