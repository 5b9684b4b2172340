"""The previews of a path, for a base that does exactly as they say."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lpc_ros.control.options import SettingError
from lpc_ros.nodes.logic.motion.references import Reference
from lpc_ros.nodes.logic.parameters import NodeSettings
from lpc_ros.sim.base import PATHS

POSE = ["odom:pose.pose.position.x", "odom:pose.pose.position.y", "odom:pose.pose.orientation.yaw"]
STATE = [*POSE, "odom:twist.twist.linear.x", "odom:twist.twist.angular.z"]
LINE, EIGHT = PATHS["line"], PATHS["eight"]


def framed(frame, **fields):
    return SimpleNamespace(header=SimpleNamespace(frame_id=frame), **fields)


def pose(x, y, heading):
    """With no heading, a quaternion of zeros."""
    z, w = (0, 0) if heading is None else (np.sin(heading / 2), np.cos(heading / 2))
    position, orientation = SimpleNamespace(x=x, y=y), SimpleNamespace(x=0, y=0, z=z, w=w)
    return SimpleNamespace(pose=SimpleNamespace(position=position, orientation=orientation))


class Robot:
    def __init__(self, start=(0, 0, 0), state=STATE, angles=(2,), **changes):
        settings = {"state": state, "reference": ["plan:poses"], "path_speed": 0.2} | changes
        self.node, self.now = NodeSettings(**settings), 0.0
        self.x = np.pad(np.array(start, float), (0, len(state) - len(start)))
        self.reference = Reference(self.node.signals("reference"), len(state), 0.1, angles)
        self.reference.tune(self.node, np.ones(len(state), bool))
        self.reference.note_frame("odom", framed("odom"))

    def send(self, points, headings=0.0, frame="odom"):
        poses = [pose(*p, h) for p, h in zip(points, np.broadcast_to(headings, len(points)), strict=True)]
        self.reference.add("plan", framed(frame, poses=poses), self.now, self.x, self.node.signals("state"))

    def preview(self):
        return self.reference.window(self.now, 15, self.x, self.node.signals("state"))

    def drive(self, seconds):
        visited = []
        for _ in range(round(10 * seconds)):
            self.x, self.now = self.preview()[1], self.now + 0.1
            visited.append(self.x)
        return np.array(visited)

    def stands(self):
        return np.allclose(self.preview(), [*self.x[:3], 0, 0])


@pytest.mark.parametrize("heading", [0.0, None])
def test_poses_without_headings_are_followed_at_path_speed_from_the_nearest_point(heading):
    robot = Robot(start=(0.02, 0.3, 0))
    robot.send(LINE[:, ::-1], heading)
    expected = [[0, 0.3 + 0.02 * k, np.pi / 2, 0.2, 0] for k in range(16)]
    np.testing.assert_allclose(robot.preview(), expected, atol=1e-9)
    robot.now += 60  # held up
    np.testing.assert_allclose(robot.preview(), expected, atol=1e-9)
    np.testing.assert_allclose(robot.drive(5)[-1], [0, 1, np.pi / 2, 0, 0], atol=1e-9)


@pytest.mark.parametrize("again", ["whole", "pruned", "resampled"])
def test_a_figure_of_eight_that_is_sent_each_second_is_driven_once(again):
    robot, visited = Robot(), []
    places = np.append(0, np.cumsum(np.linalg.norm(np.diff(EIGHT, axis=0), axis=1)))
    for second in range(40):
        pruned = EIGHT[min(np.searchsorted(places, 0.2 * second - 0.1), len(EIGHT) - 2) :]
        robot.send({"whole": EIGHT, "pruned": pruned, "resampled": EIGHT[:: 1 + second % 2]}[again])
        visited += list(robot.drive(1)[:, :2])
    assert np.linalg.norm(np.diff(visited, axis=0), axis=1).sum() == pytest.approx(places[-1], abs=0.1)
    assert np.min(visited, axis=0) == pytest.approx([-1, -0.5], abs=0.01)
    assert robot.x[:2] == pytest.approx([0, 0], abs=1e-6)


def test_a_detour_that_comes_back_near_the_base_is_not_cut_short():
    robot = Robot()
    robot.send([(0, 0), (0, 1)])
    robot.drive(0.1)
    robot.send([(0, 0), (2, 0), (2, 0.1), (0, 0.1), (0, 1)])
    assert robot.drive(30)[:, 0].max() == pytest.approx(2, abs=0.16)


def test_the_base_reverses_against_given_headings_and_turns_to_the_last():
    robot = Robot(start=(0, 0, np.pi))
    robot.send(LINE, [*[3.0] * 20, 2.0])
    assert np.abs(robot.preview()[0, 2]) == pytest.approx(np.pi) and robot.preview()[0, 3] == pytest.approx(
        -0.2
    )
    assert robot.drive(6)[-1] == pytest.approx([1, 0, 2, 0, 0])


def test_a_base_that_can_move_sideways_keeps_to_given_headings():
    robot = Robot(state=[*STATE, "odom:twist.twist.linear.y"])
    robot.send(LINE, np.pi / 2)
    assert robot.preview()[1] == pytest.approx([0.02, 0, np.pi / 2, 0, 0, -0.2])


@pytest.mark.parametrize("points", [LINE, LINE[-1:], LINE[[0, 0, -1, -1]]])
def test_a_distant_path_is_joined_at_path_speed(points):
    robot = Robot(start=(0, 2, 0))
    robot.send(points)
    visited = np.vstack([[0, 2], robot.drive(15)[:, :2]])
    assert np.linalg.norm(np.diff(visited, axis=0), axis=1).max() == pytest.approx(0.02)
    assert visited[-1] == pytest.approx([1, 0])


@pytest.mark.parametrize("cause", ["empty", "stale"])
def test_without_a_path_the_base_stands_wherever_it_is_taken(cause):
    robot = Robot(start=(0.1, 0, 0), reference_timeout=2.0, setpoint=None if cause == "empty" else [9.0])
    assert robot.stands()
    robot.send(LINE)
    robot.drive(1)
    assert not robot.stands()
    robot.send([]) if cause == "empty" else robot.drive(1.2)
    assert robot.stands() and robot.reference.overdue(robot.now) < 0
    robot.x[:3] = 3, 4, 1
    assert robot.stands()


def test_a_path_in_another_frame_moves_with_the_transform_and_is_refused_without_one():
    robot = Robot(start=(5, 0.1, np.pi / 2))
    robot.send(LINE, frame="/map")
    assert robot.stands() and "in 'map' and the state in 'odom', and tf2_ros" in robot.reference.path.problem
    for x in (5, 5.03):
        robot.reference.path.transform = lambda *frames, x=x: {("odom", "map"): (x, 0, np.pi / 2)}[frames]
        assert robot.preview()[1] == pytest.approx([x, 0.12, np.pi / 2, 0.2, 0])
    assert not robot.reference.path.problem


@pytest.mark.parametrize("points", [LINE, EIGHT], ids=["line", "eight"])
def test_a_pose_that_jumps_to_the_origin_stops_the_base_until_it_is_back_or_the_path_is_new(points):
    robot = Robot()
    robot.send(points)
    reached = robot.drive(4)[-1]
    robot.x = np.zeros(5)
    assert robot.stands() and "pose jumped" in robot.reference.path.problem
    robot.send(points)
    assert robot.stands()
    robot.x = reached
    assert not robot.stands() and not robot.reference.path.problem
    robot.x = np.zeros(5)
    robot.send(LINE[:, ::-1] / 2)
    assert robot.drive(4)[-1, :2] == pytest.approx([0, 0.5])


def test_speed_scaling_slows_a_path():
    robot = Robot()
    robot.reference.time.set_rate(0.25, robot.now)
    robot.send(LINE)
    assert robot.preview()[:, 3] == pytest.approx(0.05)


def test_a_path_that_is_not_finite_leaves_the_last_in_force():
    robot = Robot()
    robot.send(LINE)
    with pytest.raises(ValueError, match="not finite"):
        robot.send([(0, 0), (np.nan, 0)])
    assert robot.preview()[1, 0] == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"path_speed": None}, "set path_speed"),
        ({"angles": ()}, "in angles"),
        ({"state": STATE[2:]}, "a pose"),
    ],
)
def test_settings_that_cannot_follow_a_path_are_refused(changes, why):
    with pytest.raises(SettingError, match=why):
        Robot(**changes)


PLACES = st.tuples(*[st.sampled_from([0.0, 5e-7, 1e-3, 0.04, 0.3, 1.0, -2.0])] * 2)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.lists(PLACES, max_size=6), PLACES, st.sampled_from([None, 0, 3])), max_size=4))
def test_degenerate_paths_and_jumps_of_the_pose_give_previews_no_faster_than_path_speed(events):
    robot = Robot()
    for points, position, heading in events:
        robot.send(points, heading)
        robot.drive(0.3)
        robot.x[:2] = position
        preview = robot.preview()
        assert np.isfinite(preview).all() and np.abs(preview[:, 3]).max() < 0.201
        assert np.linalg.norm(preview[0, :2] - position) < 0.33
