"""The choice of a config: the best tuning by linear analysis that also passes its rehearsal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.cost import wrap
from lpc_ros.control.learning.model import Model
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.advice import PROBE, listed
from lpc_ros.data.assessment.bounds import Bounds
from lpc_ros.data.assessment.held_out import HeldOut
from lpc_ros.data.assessment.rehearsal import Rehearsal, Rehearser
from lpc_ros.data.assessment.tuning import GAIN_MARGINS, LEVEL_WEIGHT, Tuner, Tuning

ROUGH = 0.5  # half ranges of shaking per tick, the most that can pass
MOST_ERROR = 0.6  # of a state's standard deviation in the log; standing still would give 1
ATTEMPTS = 3  # tunings that are rehearsed at most, each at most half as rough as the last


@dataclass(frozen=True)
class Trial:
    """A tuning and its rehearsal."""

    tuning: Tuning
    rehearsal: Rehearsal
    tracked: NDArray[np.bool_]  # the states whose errors count
    spread: Array  # the standard deviation of each state in the log
    possible_gain: float  # factor by which the inputs may act more strongly than the model has it

    @property
    def response(self) -> int:
        return self.tuning.response

    @property
    def error_share(self) -> Array:
        """The typical error of each tracked state, over its spread; 0 for the other states."""
        return np.divide(self.rehearsal.error, self.spread, out=0 * self.spread, where=self.tracked)

    @property
    def in_control(self) -> bool:
        return all(not run.lost and run.shaking <= ROUGH for run in self.rehearsal.runs)

    @property
    def passed(self) -> bool:
        return self.in_control and bool(self.error_share.max() <= MOST_ERROR)


def choose_tuning(
    data: Transitions,
    model: Model,
    held_out: HeldOut | None,
    bounds: Bounds,
    advance: Callable[[], object],
    track: Sequence[int] | None = None,
) -> Trial:
    """Rehearse the best tuning, and if it loses control ever gentler ones. Calls `advance` after each."""
    undriven = held_out.undriven if held_out else np.zeros(data.x.shape[1], dtype=bool)
    tuner = Tuner(model, data, undriven, track, bounds.kinds.positions)
    rehearser = Rehearser(data, model, held_out.fits if held_out else [], tuner.tracked)
    centred, angles = data.x.copy(), model.features.angles
    centred[:, angles] = wrap(data.x[:, angles] - model.features.heading, list(range(len(angles))))
    tunings = tuner.tunings()
    trials: list[Trial] = []
    while tunings and len(trials) < ATTEMPTS:
        rehearsal = rehearser.rehearse(_settings(tunings[0], model, bounds), ROUGH)
        trials.append(Trial(tunings[0], rehearsal, tuner.tracked, centred.std(axis=0), tuner.possible_gain))
        advance()
        if trials[-1].in_control:
            return trials[-1]
        tunings = [each for each in tunings if each.roughness < tunings[0].roughness / 2]
    return trials[0]


def _settings(tuning: Tuning, model: Model, bounds: Bounds) -> Settings:
    servos = max(bounds.kinds.servo_states) >= 0
    # A signal that varies far from zero needs more digits for its limits.
    digits = 6 + int(np.log10(max(np.abs(model.features.centre * model.features.gain).max(), 1)))
    return Settings(
        state_weight=rounded(tuning.state_weight, 3),
        input_weight=rounded(LEVEL_WEIGHT * tuning.input_step_weight, 3),
        input_step_weight=rounded(tuning.input_step_weight, 3),
        noise_inflation=tuning.noise_inflation,
        horizon=tuning.horizon,
        history=model.features.history,
        angles=model.features.angles.tolist(),
        invariant_states=model.invariant_states,
        offset_free=True,
        input_min=rounded(bounds.input_min, digits),
        input_max=rounded(bounds.input_max, digits),
        servo_states=bounds.kinds.servo_states if servos else (),
        input_lead_max=rounded(bounds.input_lead_max, 2) if servos else None,
        state_min=rounded(bounds.state_min, digits),
        state_max=rounded(bounds.state_max, digits),
    )


def doubts_about_rehearsal(data: Transitions, trial: Trial) -> list[str]:
    if not trial.in_control:
        failure = "lost the plant" if trial.rehearsal.lost else "made the commands shake"
        return [f"in rehearsal, no tuning kept control, and the written one {failure}: {PROBE}"]
    doubts = []
    # A loop that is rougher than the log works at frequencies that the log did not excite, where its own
    # margin is a guess. If the log is the rougher, it has excited them, and the bound is loose.
    tolerated = trial.tuning.tolerated_gain
    most = min(tolerated, GAIN_MARGINS[0]) if trial.tuning.roughness > 1 else 2 * tolerated
    if trial.possible_gain > most:
        doubts.append(
            f"under feedback the log leaves open that the inputs act over {most:.1f} times as strongly as "
            f"fitted, which the loop might not stand: {PROBE}"
        )
    if not trial.passed:
        states = listed("state", compress(data.state_names, trial.error_share > MOST_ERROR))
        doubts.append(
            f"in rehearsal, the error of {states} is up to {trial.error_share.max():.0%} of the spread in "
            f"the log: {PROBE}"
        )
    return doubts


def rounded(values: Array, digits: int = 6) -> list[float]:
    """The numbers as a config shows them."""
    return [float(f"{value:.{digits}g}") + 0.0 for value in values]
