"""What a written config sends when control stops."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from lpc_ros.control.learning.model import Model
from lpc_ros.control.resampled._kernel import SteadyState
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.advice import listed
from lpc_ros.data.assessment.kinds import KINDS, SAG, Kinds

LOADED = 0.6  # share of an effort's RMS that goes into holding still; friction alone passes for about 0.3
BLOCKED_TICKS, BLOCKED = 10, 0.05  # a joint that stays far behind for so long, in this share of the log


@dataclass(frozen=True)
class Stop:
    """Servos hold their states. The other inputs get zero, or with `rest` what holds the plant still."""

    hold: tuple[int, ...]  # for each input, the state to send, or -1
    rest: bool
    squeezes: tuple[bool, ...]  # the log shows the input's joint blocked for long, as a gripper's is
    question: str  # what the user must settle before the config may move the plant

    def action(self, i: int) -> str:
        """What happens to input i: hold, rest or zero, or unknown while there is a question."""
        return (
            "unknown" if self.question else "hold" if self.hold[i] >= 0 else "rest" if self.rest else "zero"
        )


def choose_stop(data: Transitions, model: Model, kinds: Kinds) -> Stop:
    """The stop that suits these kinds of command."""
    converted = kinds.are("position") & (np.array(kinds.servo_states) < 0)
    efforts, question = kinds.are("effort"), ""
    if (unknown := kinds.are("unknown")).any():
        question = (
            f"the log cannot tell how to stop {listed('input', compress(data.input_names, unknown))} "
            f"({kinds.reasons[unknown.argmax()]}): add --command-kind ({', '.join(KINDS)})"
        )
    elif converted.any() and kinds.are("velocity").any():
        question = (
            f"a stop cannot hold {listed('input', compress(data.input_names, converted))} while it sends "
            "zero speeds: give each position command in the units of its state, or leave it out"
        )
    rest = converted.any() or (efforts.any() and (efforts & _loaded(data, model)).any())
    return Stop(kinds.servo_states, bool(rest), _squeezes(data, kinds), question)


def _squeezes(data: Transitions, kinds: Kinds) -> tuple[bool, ...]:
    x, span = data.x[:, kinds.servo_states], np.ptp(data.u, axis=0)
    rows = data.rows_with_past(BLOCKED_TICKS)
    still = np.abs(x[rows] - x[rows - BLOCKED_TICKS]) < 0.1 * SAG * span
    ahead = np.abs(data.u - x) > SAG * span
    blocked = (still & ahead[rows] & ahead[rows - BLOCKED_TICKS]).sum(axis=0) > BLOCKED * len(data)
    return tuple((blocked & (np.array(kinds.servo_states) >= 0)).tolist())


def _loaded(data: Transitions, model: Model) -> np.ndarray:
    """Whether each input is needed in earnest to hold the plant still, where it moved the least."""
    steady, typical = SteadyState(model, np.diag(data.x.std(axis=0) ** -2.0)), data.u.mean(axis=0)
    speed = np.linalg.norm((data.x_next - data.x) / model.step_size, axis=1)
    slowest = np.argsort(speed)[: len(data) // 4 + 1]
    holding = np.array(
        [steady.solve(typical, data.x[row].copy()) for row in slowest[:: len(slowest) // 50 + 1]]
    )
    return np.mean(holding**2, axis=0) > LOADED**2 * np.mean(data.u**2, axis=0)
