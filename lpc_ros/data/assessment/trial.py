"""The choice of a config: of the tunings that pass their rehearsal, the most accurate for its calm."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.cost import wrap
from lpc_ros.control.learning.model import Model
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.advice import PROBE
from lpc_ros.data.assessment.bounds import Bounds
from lpc_ros.data.assessment.delay import Delay
from lpc_ros.data.assessment.held_out import HeldOut
from lpc_ros.data.assessment.rehearsal import DRAWS, Rehearsal, Rehearser, Run
from lpc_ros.data.assessment.tuning import RESPONSES, Tuner

CALM, ROUGH = 0.1, 0.5  # half ranges of shaking per tick: the aim, and the most that can pass
COST_OF_LIMIT = 1.5  # factor by which a limit on the steps may raise a trial's cost
MOST_ERROR = 0.35  # of a state's standard deviation in the log; standing still would give 1
DELAY_SHARE = 0.25  # the fastest response over the delay, which is known to a few percent only
UNSURE_RESPONSE = 8  # ticks; the fastest where a delay is not known exactly, as it bears two ticks of error


@dataclass(frozen=True)
class Trial:
    """A tuning and its rehearsal."""

    response: int  # ticks
    rehearsal: Rehearsal
    tracked: NDArray[np.bool_]  # the states that can rest at a chosen value, such as positions
    spread: Array  # the standard deviation of each state in the log
    narrow: bool = False  # no other tuning passed, not even a slower one

    @property
    def error_share(self) -> Array:
        """The error of each tracked state on the worst plant, over its spread; 0 for the other states."""
        return self.rehearsal.errors.max(axis=0) / self.spread * self.tracked

    @property
    def kept(self) -> list[Run]:
        """The runs in which the plant stayed under control."""
        return [run for run in self.rehearsal.runs if not run.lost and run.shaking <= ROUGH]

    @property
    def in_control(self) -> bool:
        return len(self.kept) == len(self.rehearsal.runs)

    @property
    def progress(self) -> tuple[int, float]:
        """How near it came to passing: the plants kept, then the error on those, else the ticks run."""
        errors = [
            (np.std(run.x - run.reference, axis=0) / self.spread)[self.tracked].max() for run in self.kept
        ]
        return len(errors), -max(errors) if errors else len(self.rehearsal.runs[0].u)

    @property
    def cost(self) -> float:
        """Halving the shaking, down to calm, is worth four times the error."""
        error = np.median(self.rehearsal.errors, axis=0) / self.spread * self.tracked
        return float(error.max() * max(self.rehearsal.shaking, CALM) ** 2)

    @property
    def passed(self) -> bool:
        return self.in_control and bool(self.error_share.max() <= MOST_ERROR)


def choose_tuning(
    data: Transitions,
    model: Model,
    held_out: HeldOut | None,
    delays: Sequence[Delay],
    bounds: Bounds,
    advance: Callable[[], object],
    track: Sequence[int] | None = None,
) -> Trial:
    """Rehearse ever slower tunings, calling `advance` after each, and return the best."""
    delay = min(max(each.ticks or 0 for each in delays), model.features.history)
    unsure = any(each.at_most > (each.ticks or 0) for each in delays)
    undriven = held_out.undriven if held_out else np.zeros(data.x.shape[1], dtype=bool)
    tuner = Tuner(model, data, delay, undriven)
    rehearser = Rehearser(data, model, held_out.fits if held_out else [])
    centred, angles = data.x.copy(), model.features.angles
    centred[:, angles] = wrap(data.x[:, angles] - model.features.heading, list(range(len(angles))))

    def rehearsed(response: int, step_max: list[float] | None = None) -> Trial:
        tuning = tuner.tune(response)
        settings = Settings(
            state_weight=rounded(tuning.state_weight, 3),
            input_weight=rounded(tuning.input_weight, 3),
            horizon=tuning.horizon,
            history=model.features.history,
            angles=angles.tolist(),
            offset_free=True,
            input_min=rounded(bounds.input_min),
            input_max=rounded(bounds.input_max),
            input_step_max=step_max,
            state_min=rounded(bounds.state_min),
            state_max=rounded(bounds.state_max),
        )
        rehearsal = rehearser.rehearse(settings, ROUGH)
        advance()
        return Trial(response, rehearsal, tuner.tracked, centred.std(axis=0))

    fastest = min(max(DELAY_SHARE * delay, UNSURE_RESPONSE * unsure), RESPONSES[-1])
    best = _best(_detune(rehearsed(each) for each in RESPONSES if each >= fastest))
    if not (best.passed and np.isfinite(bounds.input_step_max).any()):
        return best
    # A limit on the rate softens a takeover, but adds lag, which can set a fast loop swinging.
    limited = replace(rehearsed(best.response, rounded(bounds.input_step_max, 3)), narrow=best.narrow)
    return limited if limited.passed and limited.cost <= COST_OF_LIMIT * best.cost else best


def doubts_about_rehearsal(data: Transitions, trial: Trial) -> list[str]:
    if not trial.in_control:
        failure = "lost the plant" if trial.rehearsal.lost else "made the commands shake"
        return [f"in rehearsal, no tuning kept control, and the written one {failure}: {PROBE}"]
    if trial.narrow:
        return [f"in rehearsal, only one tuning passed, which leaves no margin: {PROBE}"]
    return [
        f"in rehearsal, state {name} is off by {share:.0%} of its spread in the log: {PROBE}"
        for name, share in zip(data.state_names, trial.error_share, strict=True)
        if share > MOST_ERROR
    ]


def _detune(trials: Iterable[Trial]) -> list[Trial]:
    """As many of the `trials` as it takes until a slower one promises nothing."""
    tried: list[Trial] = []
    for trial in trials:
        tried.append(trial)
        best = _best(tried)
        if trial.in_control and trial.rehearsal.shaking <= CALM:
            break
        if best.response == trial.response:
            continue
        # Tunings that are too fast fail by turns, so a failure ends the search only if none kept control.
        if trial.in_control or (trial.rehearsal.lost and not best.in_control and len(best.kept) >= DRAWS):
            break
    return tried


def _best(trials: list[Trial]) -> Trial:
    """The trial of least cost. If none passed, the one that came nearest."""
    if passed := [trial for trial in trials if trial.passed]:
        narrow = len(passed) == 1 and not trials[-1].passed
        return replace(min(passed, key=lambda trial: trial.cost), narrow=narrow)
    return max(trials, key=lambda trial: trial.progress)


def rounded(values: Array, digits: int = 6) -> list[float]:
    """The numbers as a config shows them."""
    return [float(f"{value:.{digits}g}") + 0.0 for value in values]
