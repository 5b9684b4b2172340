"""The control loop's decisions, on a clock that the test moves."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lpc_ros.nodes.logic.command_source import CommandSource
from lpc_ros.nodes.logic.parameters import split
from lpc_ros.nodes.logic.supervisor import DISCOVERY, Instant, Supervisor
from testbed import servo

DT, SAFE = 0.05, -0.25
DATA = servo.dataset()


class Watched(CommandSource):
    """Notes for each step whether it may learn from the one before, and can be made to misbehave."""

    unbroken = False

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.steps, self.after_step = [], lambda command: command

    def step(self, x, reference, standing):
        self.steps.append(SimpleNamespace(reference=reference, learned=self.unbroken))
        self.unbroken = True
        return self.after_step(super().step(x, reference, standing))

    def interrupt(self):
        self.unbroken = False
        super().interrupt()

    def reset(self, command):
        self.unbroken = False
        super().reset(command)


class Bench:
    """A supervisor in control of the servo."""

    def __init__(self, data=DATA, **changes):
        self.ros = self.wall = 100.0
        self.x, self.sent = np.zeros(2), []
        self.parameters = servo.PARAMETERS | changes
        node, tuning = split(self.parameters)
        self.source = Watched(node, tuning, data)
        self.supervisor = Supervisor(
            node, self.source, node.signals("state"), (2, 1), self.clock, lambda u: self.sent.append(u[0])
        )
        self.supervisor.set_heard(True)
        self.supervisor.activate()

    def clock(self):
        return Instant(self.ros, self.wall)

    def skip(self, periods, paused=False):
        self.wall += periods * DT
        self.ros += 0 if paused else periods * DT

    def wait(self, periods, paused=False):
        for _ in range(periods):
            self.skip(1, paused)
            self.supervisor.watch()

    def state(self, x):
        self.supervisor.add("state", SimpleNamespace(data=list(x)))
        self.supervisor.decide()

    def run(self, periods, report=lambda x: x, paused=False):
        for _ in range(periods):
            self.wait(1, paused)
            self.x = servo.step(self.x, self.sent[-1:] or [0.0])
            self.state(report(self.x))
        return self

    def retune(self, **changes):
        self.supervisor.retune(*split(self.parameters | changes), "setpoint" in changes)
        self.parameters |= changes

    def learned(self, last):
        return [step.learned for step in self.source.steps[-last:]]


def test_each_state_gets_one_command_and_the_plant_reaches_the_setpoint():
    bench = Bench().run(60)
    assert len(bench.sent) == 60 and bench.learned(60) == [False] + [True] * 59
    assert bench.x == pytest.approx([1, 0], abs=0.02)


def test_before_the_first_state_the_safe_command_is_sent_late_and_once():
    bench = Bench()
    bench.wait(round(DISCOVERY / DT) - 1)
    assert bench.sent == []
    bench.wait(100)
    assert bench.sent == [SAFE]


def test_a_stale_state_stops_after_the_timeout_and_control_resumes_with_it():
    bench = Bench(state_timeout=3.5 * DT).run(10)
    bench.wait(3)
    assert len(bench.sent) == 10
    bench.wait(3)
    assert bench.sent[10:] == [SAFE] * 3 and bench.supervisor.phase == "stopped"
    assert bench.run(3).learned(3) == [False, True, True] and bench.sent[-1] != SAFE


@pytest.mark.parametrize("bad", [[np.nan, 0.0], [0.0, np.inf], [0.0], [], [0.0] * 3])
@pytest.mark.parametrize("good_before", [0, 10])
def test_unusable_states_end_in_the_safe_command(bad, good_before):
    bench = Bench().run(good_before).run(5, lambda x: bad)
    assert set(bench.sent[good_before:]) == {SAFE}


def test_one_bad_state_costs_a_tick_and_a_transition_but_no_stop():
    bench = Bench().run(5).run(1, lambda x: [np.nan, 0.0]).run(2)
    assert SAFE not in bench.sent and bench.learned(3) == [True, False, True]
    assert bench.supervisor.statistics.missed_ticks == 1


def test_a_command_that_came_too_late_for_its_interval_teaches_nothing():
    bench = Bench().run(5)
    bench.source.after_step = lambda command: (bench.skip(0.8), command)[1]
    bench.run(1)
    bench.source.after_step = lambda command: command
    bench.skip(0.2)
    bench.state(bench.x)
    assert bench.run(1).learned(3) == [True, False, True]


def test_a_late_tick_reads_the_preview_at_the_time_of_its_state(joints):
    bench = Bench(state=["js:position"])
    bench.supervisor.add("reference", SimpleNamespace(data=[0.0, 0, 0.1, 0, 0.2, 0, 0.3, 0]))
    for k, delay in enumerate([0.1, 0.1, 0.9]):
        bench.ros = bench.wall = 100 + (k + delay) * DT
        bench.supervisor.watch()
        bench.supervisor.add("js", joints(100 + k * DT, a=0.0, b=0.0))
        bench.supervisor.decide()
    assert [step.reference[0, 0] for step in bench.source.steps] == [0, 0.1, 0.2]


def test_stamps_reveal_a_command_that_missed_its_interval_because_states_were_read_late(joints):
    bench = Bench(state=["js:position"], setpoint=[0, 0])
    for k, delay in enumerate([0.1, 0.1, 1.0, 1.0, 0.1, 0.1, 0.1]):
        bench.ros = bench.wall = 100 + (k + delay) * DT
        bench.supervisor.watch()
        bench.supervisor.add("js", joints(100 + k * DT, a=0.0, b=0.0))
        bench.supervisor.decide()
    assert bench.learned(7) == [False, True, True, False, False, True, True]


def test_a_command_that_nobody_heard_teaches_nothing():
    bench = Bench()
    bench.supervisor.set_heard(False)
    bench.run(3).supervisor.set_heard(True)
    assert bench.run(2).learned(5) == [False] * 4 + [True]


def test_a_state_that_answers_the_command_at_once_is_used_when_no_other_comes():
    bench = Bench().run(1)
    bench.skip(0.01)
    bench.state([0.1, 0.1])
    assert len(bench.sent) == 1
    bench.wait(2)
    assert len(bench.source.steps) == 2


def test_a_trip_acts_between_ticks_and_latches_until_reactivation():
    bench = Bench(trip_max=[1.5, np.inf]).run(10)
    bench.state([1.6, 0.0])
    assert bench.sent[10:] == [SAFE] and "state 0 is 1.6" in bench.supervisor.reason
    assert set(bench.run(10).sent[10:]) == {SAFE}
    bench.supervisor.deactivate()
    bench.supervisor.activate()
    assert bench.run(1).sent[-1] != SAFE and bench.learned(1) == [False]


def test_failed_solves_trip_only_when_they_come_in_a_row():
    bench = Bench().run(5)

    def fail(command):
        bench.source.controller.report = replace(bench.source.controller.report, failure="diverged")
        return command

    for after_step in [fail, fail, lambda command: command, fail, fail]:
        bench.source.after_step = after_step
        assert bench.run(1).supervisor.phase == "controlling"
    assert bench.run(1).sent[-1] == SAFE and bench.supervisor.reason == "3 solves in a row failed: diverged"


@pytest.mark.parametrize(("wild", "sent"), [(np.nan, SAFE), (np.inf, SAFE), (9.0, 2.0)])
def test_a_wild_command_never_leaves(wild, sent):
    bench = Bench()
    bench.source.after_step = lambda command: np.array([wild])
    assert bench.run(1).sent == [sent]


def test_the_result_of_a_solve_that_stalled_is_not_sent():
    bench = Bench().run(5)
    bench.source.after_step = lambda command: (bench.skip(10), command)[1]
    assert bench.run(1).sent[5:] == [SAFE]


def test_states_that_queued_up_during_a_stall_are_not_acted_on():
    bench = Bench().run(5)
    bench.skip(20)
    for _ in range(20):
        bench.state(bench.x)
    assert bench.sent[5:] == [SAFE]
    assert bench.run(3).supervisor.phase == "controlling"


def test_an_inactive_controller_sends_nothing():
    bench = Bench(trip_max=[1.5, 9]).run(5)
    assert bench.supervisor.deactivate().tolist() == [SAFE]
    bench.run(5).run(5, lambda x: [9.0, 0.0]).wait(50)
    assert bench.supervisor.deactivate() is None and bench.sent[5:] == [SAFE]


def test_hold_keeps_the_position_measured_at_the_stop_however_the_joint_then_sags():
    bench = Bench(safe_command=None, safe_hold=[0], trip_min=[-9, -0.5]).run(5)
    bench.state([0.7, -0.6])
    bench.run(5, lambda x: [0.2, 0.0]).supervisor.deactivate()
    assert set(bench.sent[5:]) == {0.7}


def test_hold_stays_inside_the_input_limits_and_never_uses_a_bad_reading():
    bench = Bench(safe_command=None, safe_hold=[0]).run(1, lambda x: [1.9, 0.0]).run(1, lambda x: [3.0, 0.0])
    assert set(bench.run(6, lambda x: [np.nan, 0.0]).sent[2:]) == {2.0}
    bench.retune(input_max=[1.5])
    assert bench.run(1, lambda x: []).sent[-1] == 1.5


def test_hold_does_not_follow_the_reading_that_tripped():
    bench = Bench(safe_command=None, safe_hold=[0], trip_min=-5).run(30)
    held = bench.x[0]
    bench.run(1, lambda x: [-127.0, 0.0]).run(3)
    assert bench.supervisor.phase == "tripped" and bench.sent[-4:] == [held] * 4


def test_a_failure_before_any_good_solve_leaves_the_hold_standing():
    bench = Bench(safe_command=None, safe_hold=[0], setpoint=[1e200, 0])
    bench.state([1.5, 0.0])
    assert bench.source.controller.report.failure and bench.sent == [1.5]


@pytest.mark.parametrize("lags", [[2.0] * 40, 0.02 * np.arange(40)], ids=["at once", "creeping"])
def test_states_that_their_stamps_show_to_be_old_are_stale(joints, lags):
    bench = Bench(state=["js:position"])

    def deliver(lags):
        for lag in lags:
            bench.wait(1)
            bench.supervisor.add("js", joints(bench.ros - lag, a=0.0, b=0.0))
            bench.supervisor.decide()
        return bench.supervisor.phase

    assert deliver([0.01] * 5) == "controlling"
    bench.wait(round(lags[0] / DT))
    assert deliver(lags) == "stopped" and set(bench.sent[-20:]) == {SAFE}
    assert "after its stamp" in bench.supervisor.reason
    bench.supervisor.deactivate()
    bench.supervisor.activate()
    assert deliver([lags[-1]] * 5) == "stopped"
    assert deliver([0.01] * 2) == "controlling"


def test_hold_sends_nothing_when_no_position_was_ever_measured():
    bench = Bench(safe_command=None, safe_hold=[0]).run(60, lambda x: [np.nan, 0.0])
    assert bench.supervisor.deactivate() is None and bench.sent == []


def test_a_paused_clock_changes_nothing():
    bench = Bench().run(5)
    bench.wait(200, paused=True)
    assert len(bench.sent) == 5 and bench.run(1).learned(1) == [True]


def test_a_plant_that_moves_under_a_dead_clock_is_stopped():
    bench = Bench().run(3).run(20, paused=True)
    assert bench.sent[-1] == SAFE and "use_sim_time" in bench.supervisor.reason
    assert bench.run(2).supervisor.phase == "controlling"


def test_a_rewound_clock_breaks_learning_but_not_control_or_the_preview():
    bench = Bench().run(5)
    bench.supervisor.add("reference", SimpleNamespace(data=[v for k in range(50) for v in (k / 50, 0.0)]))
    bench.run(3).ros -= 60
    bench.run(3)
    assert SAFE not in bench.sent and bench.learned(3) == [False, True, True]
    assert bench.source.steps[-1].reference[0, 0] == pytest.approx(0.1, abs=0.021)


def test_the_timeout_still_works_after_a_rewind():
    bench = Bench().run(5)
    bench.ros -= 60
    bench.wait(5)
    assert bench.sent[-1] == SAFE


def test_a_clock_that_keeps_stepping_back_does_not_keep_a_dead_state_fresh():
    bench = Bench().run(5)
    for _ in range(10):
        bench.wait(1)
        bench.ros -= 2 * DT
        bench.supervisor.watch()
    assert bench.sent[-1] == SAFE


def test_hardware_holds_the_state_found_at_each_activation_until_a_reference_arrives():
    bench = Bench(hardware=True, setpoint=None)
    for position in (0.5, -0.3):
        bench.supervisor.deactivate()
        bench.supervisor.add("reference", SimpleNamespace(data=[1.5, 0.0]))
        bench.supervisor.activate()
        bench.run(1, lambda x, found=position: [found, 0.0]).run(3)
        assert bench.source.steps[-1].reference[0].tolist() == [position, 0]
    bench.supervisor.add("reference", SimpleNamespace(data=[0.8, 0.0]))
    assert bench.run(60).x[0] == pytest.approx(0.8, abs=0.02)


def test_a_reference_that_stops_coming_gives_way_to_the_setpoint():
    bench = Bench(reference_timeout=4.5 * DT).run(1)
    bench.supervisor.add("reference", SimpleNamespace(data=[0.5, 0.0] * 4))
    bench.run(9)
    assert [step.reference[0, 0] for step in bench.source.steps] == [1] + [0.5] * 7 + [1] * 2


def test_hardware_whose_setpoint_is_unset_holds_where_it_is():
    bench = Bench(hardware=True).run(60)
    bench.retune(setpoint=None)
    assert bench.run(30).x[0] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"state_weight": [1, -1]}, "state_weight must be positive semi-definite"),
        ({"explore_amplitude": [1, 1]}, "explore_amplitude has 2 values"),
        ({"angles": [2]}, "angles is"),
        ({"hardware": True, "input_max": None}, "hardware needs limits"),
        ({"safe_command": None, "safe_hold": [2]}, "safe_hold is"),
        ({"trip_max": [0.5, 9]}, "the setpoint would trip"),
    ],
)
def test_bad_settings_are_refused_before_exploring_begins(changes, why):
    with pytest.raises(ValueError, match=why):
        Bench(None, **{"explore_amplitude": [0.5]} | changes)


def test_a_refused_change_changes_nothing_and_an_accepted_one_holds_from_the_next_tick():
    bench = Bench().run(1)
    with pytest.raises(ValueError, match="safe_command"):
        bench.retune(input_min=[0.0], setpoint=[-1, 0])
    with pytest.raises(ValueError, match="input_weight"):
        bench.retune(input_weight=[-1], input_max=[0.1], setpoint=[-1, 0])
    assert bench.run(60).x[0] == pytest.approx(1, abs=0.02)
    bench.retune(input_max=[0.1])
    assert max(bench.run(5).sent[-5:]) <= 0.1


def test_without_data_or_leave_to_explore_it_refuses_to_activate():
    with pytest.raises(ValueError, match="set dataset, or explore_amplitude"):
        Bench(data=None)


@pytest.mark.parametrize("data", [None, DATA[:2]])
def test_exploring_keeps_to_its_amplitude_and_hands_over(data):
    bench = Bench(data, explore_amplitude=[0.5], explore_duration=1e9).run(1)
    with pytest.raises(ValueError, match="while exploring"):
        bench.retune(input_max=[1])
    while bench.supervisor.phase == "exploring":
        assert abs(bench.sent[-1] - SAFE) <= 0.5
        bench.run(1)
    assert bench.run(60).x == pytest.approx([1, 0], abs=0.02)


def test_exploring_a_plant_that_does_not_answer_gives_up():
    bench = Bench(None, explore_amplitude=[0.5], explore_duration=2).run(45, lambda x: [0.0, 0.0])
    assert bench.sent[-1] == SAFE and "gave up after 2 s" in bench.supervisor.reason


EVENTS = {
    "run": lambda bench, value: bench.run(2),
    "state": lambda bench, value: bench.state([value, 0.0]),
    "reference": lambda bench, value: bench.supervisor.add("reference", SimpleNamespace(data=[value, 0.0])),
    "wait": lambda bench, value: bench.wait(2),
    "pause": lambda bench, value: bench.run(6, paused=True),
    "stall": lambda bench, value: bench.skip(9),
    "rewind": lambda bench, value: setattr(bench, "ros", bench.ros / 2),
    "deactivate": lambda bench, value: bench.supervisor.deactivate(),
    "activate": lambda bench, value: bench.supervisor.phase == "inactive" and bench.supervisor.activate(),
}


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.sampled_from(sorted(EVENTS)), st.floats()), max_size=15))
def test_whatever_happens_commands_are_within_limits_and_silence_ends_in_the_safe_one(events):
    bench = Bench().run(1)
    for name, value in events:
        EVENTS[name](bench, value)
    bench.wait(6)
    assert all(-2 <= command <= 2 for command in bench.sent) and bench.sent[-1] == SAFE
