"""Whatever happens on the way to the supervisor, its commands are safe and its phases follow the drawing."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from lpc_ros.nodes.logic.phases import DRIVING, NEXT
from testbed.joints import DT, Arm, joint_state, trajectory

TIMEOUT, HORIZON, LEAD, SPEED, LIMIT = 0.1, 8, 0.04, 0.3, 0.9
WEATHER = ["calm"] * 3 + ["lossy", "reordered", "late", "creeping", "silent", "garbage", "zeros", "blocked"]


class Day:
    """An arm behind a bad link. It judges each command by the true joints, not by what the node believes."""

    def __init__(self, kind, seed):
        self.rng, self.link, self.true, self.phases = np.random.default_rng(seed), [], [], {"inactive"}
        servo = {"servo_states": [0, 1], "input_lead_max": LEAD} if kind == "position" else {}
        limits = {"input_min": -LIMIT, "input_max": LIMIT, "input_step_max": 0.2, "horizon": HORIZON}
        self.arm = Arm(kind, (0.6, -0.5), setpoint_speed_max=SPEED, **limits, **servo)
        self.informed, self.judged, self.halted = -np.inf, 0, None
        self.travel, step = np.zeros(2), self.arm.source.step

        def watched(x, reference, standing):
            self.travel = np.abs(reference - reference[0])[:, :2].max(axis=0)
            return step(x, reference, standing)

        self.arm.source.step = watched
        self.spell("calm", 0.1)

    def spell(self, weather, seconds):
        self.arm.blocked[:] = self.rng.random(2) < 0.7 * (weather == "blocked")
        self.arm.run(seconds, lambda t: self.judge(), lambda t: self.transmit(weather, t))

    def transmit(self, weather, t):
        arm, rng, x = self.arm, self.rng, self.arm.measured()
        self.true.append(x[:2])
        delay = {"reordered": rng.uniform(0, 0.15), "late": 0.3, "creeping": 0.3 * t}.get(weather, 0.0)
        if weather == "zeros" or (weather == "garbage" and rng.random() < 0.7):
            wild = rng.choice([-1, 1], 4) * 10 ** rng.uniform(1, 30, 4)
            bad = [0 * x, x * np.nan, x + np.inf, x[:1], wild][0 if weather == "zeros" else rng.integers(5)]
            self.link.append((arm.now, -np.inf, joint_state(bad, arm.now)))
            self.link.append((arm.now, -np.inf, joint_state(x + 0.1, rng.uniform(1, 900))))
        elif weather != "silent" and not (weather == "lossy" and rng.random() < 0.5):
            self.link.append((arm.now + delay, arm.now, joint_state(x, arm.now)))
        due, self.link = ([each for each in self.link if (each[0] <= arm.now) == b] for b in (True, False))
        for _, measured, message in due:
            if arm.now - measured <= TIMEOUT + 1e-6:
                self.informed = arm.now
            arm.tell("js", message)
            arm.supervisor.decide()
            self.judge(timeouts=False)

    def meddle(self):
        """What an operator might do."""
        arm, rng, supervisor = self.arm, self.rng, self.arm.supervisor
        if supervisor.phase == "tripped" or rng.random() < 0.15:
            supervisor.deactivate()
            self.judge()
        if supervisor.phase == "inactive" and rng.random() < 0.8:
            with suppress(ValueError):  # a joint is beyond the limits
                supervisor.activate()
            self.halted = None
        target = rng.uniform(0.4, 1.2, 2) * [1, -1]
        bad = rng.choice([np.nan, np.inf], rng.integers(6))
        arm.tell("reference", [[*target, 0, 0], trajectory((4, target)), trajectory(), bad][rng.integers(4)])

    def judge(self, timeouts=True):
        arm, supervisor = self.arm, self.arm.supervisor
        self.phases.add(supervisor.phase)
        driving = supervisor.phase in DRIVING
        assert not (timeouts and driving and arm.now - self.informed > TIMEOUT + 1.5 * DT), "a stale command"
        for command in arm.sent[self.judged :]:
            assert np.isfinite(command).all() and np.abs(command).max() <= LIMIT
            if driving:
                assert arm.now - self.informed <= TIMEOUT + 1e-6, "a command from a stale state"
            if arm.kind == "velocity":
                assert driving or not command.any()
            elif driving or not np.array_equal(command, self.halted):
                # A state may be as old as the timeout when it arrives, and be held a timeout later.
                recent = np.clip(self.true[-2 - round(2 * TIMEOUT / DT) :], -LIMIT, LIMIT)
                lead = LEAD + self.travel if driving else 0.0
                assert (np.abs(command - recent).min(axis=0) <= lead + 1e-3).all(), "a target beyond its lead"
            self.halted = None if driving else command
        if not driving and supervisor.phase != "waiting" and arm.sent:
            assert np.array_equal(arm.sent[-1], self.halted) or supervisor.command is None
        self.judged = len(arm.sent)


@pytest.mark.parametrize("seed", [0, 1, 32, 49])
@pytest.mark.parametrize("kind", ["position", "velocity"])
def test_no_command_is_non_finite_out_of_limits_stale_or_beyond_its_lead(kind, seed):
    day = Day(kind, seed)
    for _ in range(40):
        day.meddle()
        day.spell(day.rng.choice(WEATHER), day.rng.choice([0.04, 0.2, 0.8]))
    assert {"controlling", "stopped"} <= day.phases and day.arm.supervisor.statistics.ticks > 50


def test_the_manual_draws_the_transitions_that_exist():
    page = (Path(__file__).parents[3] / "docs" / "nodes.md").read_text()
    drawn = re.findall(r"^ +(\w+) --> (\w+)", page, re.M)
    groups = {"active": [phase for phase in NEXT if phase != "inactive"]}
    drawn = {(start, end) for name, end in drawn for start in groups.get(name, [name])}
    assert drawn == {(start, end) for start, ends in NEXT.items() for end in ends}
