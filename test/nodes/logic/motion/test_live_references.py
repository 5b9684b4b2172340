from types import SimpleNamespace

import numpy as np
import pytest

from lpc_ros.data.signals import Signal
from lpc_ros.nodes.logic.motion.references import Reference
from lpc_ros.nodes.logic.parameters import NodeSettings

DT = 0.1
ARM = [Signal.parse(f"js:{field}[{joint}]") for field in ("position", "velocity") for joint in "ab"]
X = np.array([1.0, 2.0, 0.3, 0.4])


def reference(*signals, **options):
    return Reference([Signal.parse(text) for text in signals or ["ref:data"]], 4, DT, **options)


def given(message, now=10.0, **options):
    made = reference(**options)
    made.add("ref", message, now, X, ARM)
    return made


def at(made, now):
    return made.window(now, 0, X, ARM)[0].tolist()


def test_with_no_reference_the_first_positions_are_held_at_rest():
    made = reference()
    assert at(made, 0.0) == [1, 2, 0, 0]
    assert made.window(5.0, 2, X + 1, ARM).tolist() == [[1, 2, 0, 0]] * 3


def test_a_preview_moves_on_with_its_age_and_ends_on_its_last_row():
    made = given(SimpleNamespace(data=np.repeat([0.0, 1.0, 2.0, 3.0], 4)))
    assert made.window(10.01, 2, X, ARM)[:, 0].tolist() == [0, 1, 2]
    assert made.window(10.19, 2, X, ARM)[:, 0].tolist() == [2, 3, 3]


def test_a_setpoint_from_two_topics_waits_for_both():
    made = reference("p:data", "v:data")
    made.add("p", SimpleNamespace(data=[5.0, 6.0]), 0.0, X, ARM)
    assert at(made, 0.0) == [1, 2, 0, 0]
    made.add("v", SimpleNamespace(data=[7.0, 8.0]), 0.0, X, ARM)
    assert at(made, 0.0) == [5, 6, 7, 8]


@pytest.mark.parametrize(
    ("data", "why"), [([1.0] * 5, "5 values"), ([np.nan] * 4, "not finite"), ([], "empty")]
)
def test_a_bad_array_leaves_the_reference_as_it_was(data, why):
    made = given(SimpleNamespace(data=[5.0] * 4))
    with pytest.raises(ValueError, match=why):
        made.add("ref", SimpleNamespace(data=data), 11.0, X, ARM)
    assert at(made, 11.0) == [5] * 4


def test_positions_alone_are_joined_by_straight_lines_from_the_present_reference(trajectory):
    made = given(trajectory(["b", "gripper", "a"], (2.0, [4.0, 9.0, 0.0])))
    assert at(made, 11.0) == pytest.approx([0.5, 3, -0.5, 1])
    assert at(made, 13.0) == pytest.approx([0, 4, 0, 0])


def test_velocities_make_the_way_cubic_and_other_joints_stay(trajectory):
    made = given(trajectory(["a"], *((t, [1 + t**3], [3 * t**2]) for t in (1.0, 2.0))))
    assert at(made, 11.5) == pytest.approx([1 + 1.5**3, 2, 3 * 1.5**2, 0])


def test_the_stamp_says_when_the_points_count_from(trajectory):
    made = given(trajectory(["a"], (0.5, [9.0]), (2.0, [3.0]), stamp=9.0))
    assert at(made, 10.5)[0] == pytest.approx(2.0)


def test_a_lone_point_at_time_zero_is_a_step(trajectory):
    assert at(given(trajectory(["a"], (0.0, [3.0]))), 10.01) == pytest.approx([3, 2, 0, 0])


def test_an_empty_trajectory_stops_where_the_reference_is(trajectory):
    made = given(trajectory(["a"], (2.0, [3.0])))
    made.add("ref", trajectory([]), 11.0, X, ARM)
    assert at(made, 20.0) == pytest.approx([2, 2, 0, 0])


def test_wrapped_points_cross_the_seam_the_short_way(trajectory):
    made = given(trajectory(["a"], (1.0, [3.0]), (2.0, [-3.0])), angles=[0])
    assert np.cos(at(made, 11.5)[0]) == pytest.approx(-1)


def test_a_trajectory_sent_again_under_way_keeps_its_quintic(trajectory):
    made = given(trajectory(["a"], (2.0, [3.0], [0.0], [0.0])))
    expected = at(made, 11.3)
    made.add("ref", trajectory(["a"], (2.0, [3.0], [0.0], [0.0]), stamp=10.0), 10.6, X, ARM)
    assert at(made, 11.3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("data", "dim", "rows"),
    [
        ([5, 6], [], [[5, 6, 0.3, 0.4]] * 2),
        ([5, 6, 7, 8, 9, 9], [], [[5, 6, 0.3, 0.4], [7, 8, 0.3, 0.4]]),
        ([5, 6, 7, 8], [], [[5, 6, 7, 8]] * 2),
        ([5, 6, 7, 8], [2, 2], [[5, 6, 0.3, 0.4], [7, 8, 0.3, 0.4]]),
    ],
)
def test_states_without_weight_may_be_left_out(data, dim, rows):
    made, layout = reference(), SimpleNamespace(dim=[SimpleNamespace(size=size) for size in dim])
    made.tune(NodeSettings(), np.array([True, True, False, False]))
    made.add("ref", SimpleNamespace(data=data, layout=layout), 0.0, X, ARM)
    assert made.window(0.0, 1, X, ARM).tolist() == rows


@pytest.mark.parametrize(
    ("names", "points", "stamp", "why"),
    [
        (["c"], [(1.0, [0.0])], 0.0, "no state signal"),
        (["a", "b"], [(1.0, [0.0])], 0.0, "2 finite positions"),
        (["a"], [(1.0, [np.nan])], 0.0, "finite positions"),
        (["a"], [(1.0, [0.0], [0.0]), (2.0, [0.0])], 0.0, "finite velocities"),
        (["a"], [(2.0, [0.0]), (1.0, [0.0])], 0.0, "increases"),
        (["a"], [(1.0, [0.0])], 3.0, "ended 6 s ago"),
    ],
)
def test_a_bad_trajectory_is_refused(trajectory, names, points, stamp, why):
    with pytest.raises(ValueError, match=why):
        given(trajectory(names, *points, stamp=stamp))
