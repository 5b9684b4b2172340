from types import SimpleNamespace

import numpy as np
import pytest

from lpc_ros.data.signals import Signal
from lpc_ros.nodes.logic.sensing.states import StateReader
from lpc_ros.nodes.logic.sensing.timing import Pacer

DT = 0.1


def reader(*signals, size=2):
    return StateReader([Signal.parse(text) for text in signals], size, DT, 3 * DT)


def ticks(samples):
    pacer, chosen = Pacer(DT), []
    for sample in samples:
        if sample is not None:
            pacer.add(sample)
        if sample is not None and pacer.is_due(sample):
            pacer.tick(sample)
            chosen.append(sample)
    return chosen


def stream(times):
    states = reader("state:data", size=1)
    return [states.add("state", SimpleNamespace(data=0.0), time) for time in times]


@pytest.mark.parametrize("signals", [("js:position[a]", "js:position[b]"), ("js:position",)])
def test_joints_keep_their_places_when_messages_shuffle_them(joints, signals):
    states = reader(*signals)
    assert states.add("js", joints(a=1.0, b=2.0), 0.0).x.tolist() == [1, 2]
    assert states.add("js", joints(b=4.0, a=3.0), 0.1).x.tolist() == [3, 4]


def test_nan_in_a_joint_that_is_not_selected_is_harmless(joints):
    assert reader("js:position[a]", size=1).add("js", joints(a=1.0, b=np.nan), 0.0).x.tolist() == [1]


@pytest.mark.parametrize("stamped", [True, False])
def test_split_joints_are_paired_by_instant_even_when_the_first_half_was_missed(joints, stamped):
    states, samples = reader("js:position[a]", "js:position[b]"), []
    for k in range(1, 20):
        now = 5 + k * DT
        if k > 1:
            samples.append(states.add("js", joints(stamped * now, a=float(k)), now + 0.001))
        samples.append(states.add("js", joints(stamped * now, b=float(k)), now + 0.002))
    assert [sample.x.tolist() for sample in ticks(samples)][1:] == [[k, k] for k in range(2, 20)]


def test_a_fast_and_a_slow_topic_tick_when_the_slow_one_arrives():
    states, samples = reader("fast:data", "slow:data"), []
    for k in range(200):
        samples.append(states.add("fast", SimpleNamespace(data=float(k)), k * DT / 10))
        if k % 10 == 3:
            samples.append(states.add("slow", SimpleNamespace(data=float(k)), k * DT / 10 + 0.001))
    assert [sample.x.tolist() for sample in ticks(samples)] == [[k, k] for k in range(3, 200, 10)]


@pytest.mark.parametrize("clock_offset", [0.0, -990.0, 1.7e9])
def test_stamps_set_the_spacing_whichever_clock_they_are_on(joints, clock_offset):
    states, delays = reader("js:position[a]", size=1), np.random.default_rng(0).uniform(0, 0.04, 30)
    samples = [
        states.add("js", joints(1000 + clock_offset + k * DT, a=0.0), 1000 + k * DT + delay)
        for k, delay in enumerate(delays)
    ]
    np.testing.assert_allclose(np.diff([sample.time for sample in samples[2:]]), DT, atol=1e-5)


@pytest.mark.parametrize(("behind", "warned"), [(0.01, False), (2.0, True), (990.0, False)])
def test_stamps_that_trail_from_the_start_are_warned_of_unless_on_a_clock_of_their_own(
    joints, behind, warned
):
    states = reader("js:position[a]", size=1)
    samples = [states.add("js", joints(now - behind, a=0.0), now) for now in 1000 + DT * np.arange(3)]
    assert samples[-1] is not None
    assert ("s behind" in states.lag()) == warned


def test_a_stuck_stamp_gives_way_to_arrival_unless_the_value_is_stuck_too(joints):
    states = reader("js:position[a]", size=1)
    states.add("js", joints(7.0, a=1.0), 7.0)
    assert states.add("js", joints(7.0, a=2.0), 7.1).time == 7.1
    assert states.add("js", joints(7.0, a=2.0), 7.2) is None
    assert "repeats" in states.problem()


@pytest.mark.parametrize(
    ("positions", "problem"),
    [
        ({"a": 1.0, "c": 2.0}, "js:position[b] is missing from the messages (on a, c)"),
        ({"a": 1.0, "b": np.inf}, "js:position[b] is not finite"),
    ],
)
def test_an_unusable_message_is_explained(joints, positions, problem):
    states = reader("js:position[a]", "js:position[b]")
    assert states.add("js", joints(**positions), 0.0) is None
    assert states.problem() == problem


@pytest.mark.parametrize("size", [1, 3])
def test_an_array_of_another_size_is_no_state(size):
    states = reader("state:data")
    assert states.add("state", SimpleNamespace(data=[0.0] * size), 0.0) is None
    assert f"give {size} values" in states.problem()


@pytest.mark.parametrize("drift", [0.97, 1.0, 1.03])
def test_every_state_at_the_control_rate_gets_a_tick_despite_drift_and_jitter(drift):
    times = drift * DT * np.arange(2000) + np.random.default_rng(1).uniform(0, 0.4 * DT, 2000)
    assert len(ticks(stream(times))) == 2000


@pytest.mark.parametrize("ratio", [2, 2.5, 3, 7.3, 10, 50])
def test_faster_states_are_thinned_to_the_control_rate(ratio):
    gaps = np.diff([sample.time for sample in ticks(stream(np.arange(0, 50, DT / ratio)))])
    assert gaps.mean() == pytest.approx(DT, rel=0.03)
    assert np.abs(gaps[1:] - DT).max() <= DT / ratio * 0.8


def test_a_lost_state_costs_one_tick_and_not_the_phase():
    times = np.delete(DT * np.arange(20), [5, 11, 12])
    assert [sample.time for sample in ticks(stream(times))] == times.tolist()


def test_time_going_back_starts_a_new_grid():
    times = [10.0, 10.1, 10.2, 3.05, 3.15, 3.25]
    assert [sample.time for sample in ticks(stream(times))] == times
