"""Says whether a dataset can be controlled from, with which settings, and what to record next."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, compress

import numpy as np
from tqdm import tqdm

from lpc_ros.control.controller import MAX_WINDOW
from lpc_ros.control.health import CERTAIN
from lpc_ros.control.learning.excitation import Excitation, measure_excitation
from lpc_ros.control.learning.fit import fit
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.advice import PROBE, listed
from lpc_ros.data.assessment.angles import find_angles
from lpc_ros.data.assessment.bounds import Bounds, find_bounds
from lpc_ros.data.assessment.delay import Delay, estimate_delays, possible_delay
from lpc_ros.data.assessment.held_out import CLEARLY_BETTER, INFLUENCE, HeldOut
from lpc_ros.data.assessment.history import choose_history, window_history
from lpc_ros.data.assessment.invariance import find_invariant_states
from lpc_ros.data.assessment.kinds import Kinds, find_kinds
from lpc_ros.data.assessment.relations import correlations
from lpc_ros.data.assessment.screening import screen
from lpc_ros.data.assessment.selection import liveliest, without_wild_values
from lpc_ros.data.assessment.stop import Stop, choose_stop
from lpc_ros.data.assessment.trial import Trial, choose_tuning, doubts_about_rehearsal
from lpc_ros.data.dataset import Dataset, describe_losses

TOGETHER = 0.9  # correlation of two inputs beyond which their effects are hard to tell apart
COLLINEAR = 0.95  # beyond this, and with steps that go together too, it is a doubt whatever the fit says
OWN_SHARE = 0.1  # of an input's spread, which neither the states nor the other inputs may explain
ROWS_PER_SIGNAL = 10  # the usual least for a regression
SHORTEST_DT = 0.001  # s; the node accepts no shorter period
TICK_SHARE = 0.5  # of the period; the rest is for the node, the middleware and the slower ticks
_BAR = "Fitting and rehearsing {bar:30} {n_fmt}/{total_fmt} [{elapsed}]"


@dataclass
class Assessment:
    """The findings. Those that an obstacle kept from being made are None or empty."""

    data: Transitions  # the rows that were judged
    excitation: Excitation
    together: list[tuple[int, int, float]]  # two inputs and their correlation
    angles: list[int]
    delays: list[Delay] = field(default_factory=list)
    history: int = 0
    held_out: HeldOut | None = None
    bounds: Bounds | None = None
    kinds: Kinds | None = None
    stop: Stop | None = None
    trial: Trial | None = None
    longer_dt: float | None = None  # s; a period that would work, if this one is too short
    dt_problem: str = ""  # why it is too short
    dt_changes: list[str] = field(default_factory=list)  # how the period came to differ from the log's
    obstacles: list[str] = field(default_factory=list)  # why the data cannot be used
    doubts: list[str] = field(default_factory=list)  # why it may disappoint
    notes: list[str] = field(default_factory=list)  # what was left out
    useless: list[str] = field(default_factory=list)  # signals that the advice says to leave out

    @property
    def verdict(self) -> str:
        return "unusable" if self.obstacles else "weak" if self.doubts else "good"


def assess(
    dataset: Dataset,
    angles: list[int] | None = None,
    progress: bool = False,
    track: Sequence[int] | None = None,
    kinds: Sequence[str] = (),
) -> Assessment:
    """Judge a dataset, choose settings for it, and rehearse them.

    Args:
        dataset: The transitions, with their `dt` and the counts of those dropped.
        angles: The states that wrap. Default: guessed.
        progress: Show a bar on a terminal.
        track: The states that will have a reference. Default: those that can rest at a chosen value.
        kinds: What kind of command the inputs are, for all or one each. Default: what the data shows.

    Raises:
        ValueError: An entry of `angles` is not the index of a state, or `kinds` has the wrong length.
    """
    tame, wild = without_wild_values(dataset.transitions)
    data, n, m = liveliest(tame), tame.x.shape[1], tame.u.shape[1]
    angles = find_angles(data) if angles is None else sorted(set(angles))
    if not all(0 <= i < n for i in angles):
        raise ValueError(f"angles is {angles}; expected indices of states, from 0 to {n - 1}")
    found = Assessment(data, measure_excitation(data), _correlated_inputs(data), angles)
    if wild:
        count = len(dataset.transitions) - len(tame)
        found.notes.append(
            f"{count} transitions with wild values of {', '.join(wild)} do not set the limits."
        )
    if len(data) < len(tame):
        found.notes.append(f"The verdict rests on the {len(data):,} transitions with the most movement.")
    screening = screen(data, found.excitation)
    found.obstacles, found.useless = screening.obstacles, screening.useless
    if n + m > MAX_WINDOW:
        found.obstacles.append(
            f"there are {n + m} states and inputs, and the limit is {MAX_WINDOW}: choose fewer"
        )
    if dataset.dt and dataset.dt < SHORTEST_DT and not found.obstacles:
        problem = f"a period of {dataset.dt:g} s is below the controller's least, {SHORTEST_DT:g} s"
        found.obstacles.append(_lengthen(found, dataset, SHORTEST_DT / dataset.dt, problem))
    if not found.obstacles:
        found.kinds = find_kinds(data, dataset.dt, angles, kinds)
        hidden = None if progress else True
        with tqdm(total=4, bar_format=_BAR, delay=0.5, leave=False, disable=hidden) as bar:
            _fit_and_rehearse(found, dataset, tame, found.kinds, track, bar)
    return found


def _fit_and_rehearse(
    found: Assessment,
    dataset: Dataset,
    tame: Transitions,
    kinds: Kinds,
    track: Sequence[int] | None,
    bar: tqdm,
) -> None:
    data = found.data
    found.delays = estimate_delays(data, found.angles)
    bar.update()
    delay, most = possible_delay(found.delays), window_history(data)
    if delay > most:
        late = listed("input", compress(data.input_names, (each.at_most > most for each in found.delays)))
        problem = f"the delay of {late}, up to {delay} ticks, is more than the longest history, {most}"
        found.obstacles.append(_lengthen(found, dataset, delay / max(most / 2, 1), problem))
        return
    found.history, held_out = choose_history(data, found.delays, found.angles, all(kinds.are("effort")))
    found.held_out = held_out
    bar.update()
    model = fit(data, found.history, found.angles)[0]
    if invariant := find_invariant_states(data, model):
        model = fit(data, found.history, found.angles, invariant)[0]
    bar.update()
    found.bounds = find_bounds(tame, model, kinds)
    found.stop = choose_stop(tame, model, kinds)
    found.doubts += _doubts_about_recording(dataset, found, model)
    if held_out and not held_out.learned:
        found.obstacles.append(_obstacle_to_prediction(data, held_out, kinds))
        return

    def advance() -> None:  # the number of tunings is not known beforehand
        bar.total += 1
        bar.update()

    found.trial = trial = choose_tuning(data, model, held_out, found.bounds, advance, track)
    found.doubts += _doubts_about_prediction(found, kinds, trial) + doubts_about_rehearsal(data, trial)
    if dataset.dt and (tick := trial.rehearsal.tick_time) > TICK_SHARE * dataset.dt:
        problem = f"a tick takes {1e3 * tick:.3g} ms here, over half the period of {1e3 * dataset.dt:g} ms"
        found.doubts.append(_lengthen(found, dataset, 1.25 * tick / (TICK_SHARE * dataset.dt), problem))


def _lengthen(found: Assessment, dataset: Dataset, factor: float, problem: str) -> str:
    """Note that a whole multiple of the period, at least `factor` times it, is needed. Returns the advice."""
    multiple = math.ceil(factor - 1e-6)
    if dataset.dt is None:
        return f"{problem}: record with a period {multiple} times as long"
    found.longer_dt, found.dt_problem = max(float(f"{multiple * dataset.dt:.6g}"), SHORTEST_DT), problem
    rows = f" --row-period {dataset.row_period:g}" if dataset.row_period else ""
    return f"{problem}: use --dt {found.longer_dt:g}{rows}"


def _correlated_inputs(data: Transitions) -> list[tuple[int, int, float]]:
    varying = np.flatnonzero(np.ptp(data.u, axis=0) > 0).tolist()
    pairs = (
        (i, j, float(np.corrcoef(data.u[:, i], data.u[:, j])[0, 1])) for i, j in combinations(varying, 2)
    )
    return [pair for pair in pairs if abs(pair[2]) > TOGETHER]


def _doubts_about_recording(dataset: Dataset, found: Assessment, model: Model) -> list[str]:
    data, names = dataset.transitions, dataset.transitions.input_names
    uncertain = model.certainty.max(axis=0) < CERTAIN
    doubts = []
    steps = np.diff(found.data.u, axis=0)[found.data.follows[1:]]
    # A probe repeats the log's motion, and sets the inputs apart only in their steps.
    apart = np.abs(correlations(steps, steps)) < TOGETHER if len(steps) else np.eye(len(names)) < 0
    if pairs := [
        (i, j, r)
        for i, j, r in found.together
        if uncertain[[i, j]].any() or (abs(r) > COLLINEAR and not apart[i, j])
    ]:
        i, j, correlation = max(pairs, key=lambda pair: abs(pair[2]))
        others = f", like {len(pairs) - 1} more of the pairs" if len(pairs) > 1 else ""
        doubts.append(
            f"inputs {names[i]} and {names[j]} move together (correlation {correlation:+.2f}){others}: "
            f"{PROBE}, or with each changing while the others stay still"
        )
    servos = found.kinds.are("position") if found.kinds else False  # their states follow without feedback
    if (hidden := (found.excitation.independence < OWN_SHARE) & uncertain & ~np.array(servos)).any():
        doubts.append(
            f"the other signals nearly determine {listed('input', compress(names, hidden))}, as under "
            f"feedback: {PROBE}"
        )
    if len(data) < (wanted := ROWS_PER_SIGNAL * (data.x.shape[1] + data.u.shape[1])):
        doubts.append(f"{len(data)} transitions are few: record at least {wanted}")
    # Gaps do not count: episodes are recorded that way on purpose.
    faults = dataset.dropped.copy()
    del faults["gap"]
    if sum(faults.values()) > len(data) / 2:
        doubts.append(f"much was dropped ({describe_losses(faults)}): check the sensors and the recording")
    return doubts


def _obstacle_to_prediction(data: Transitions, held_out: HeldOut, kinds: Kinds) -> str:
    if max(kinds.followers) >= 0:
        return _too_smooth(list(compress(data.input_names, np.array(kinds.followers) >= 0)))
    if (held_out.influence < INFLUENCE).all():
        return (
            "no input has a visible effect on the state: check that these are the right signals, "
            "then record larger steps, or raise dt"
        )
    return (
        'predictions are no better than "the state stays put": record for longer with larger steps, '
        "add the states that are missing, or raise dt"
    )


def _too_smooth(inputs: list[str]) -> str:
    return (
        f"the plant follows {listed('input', inputs)}, but the moves are too few or too smooth to show how "
        f"fast it answers: {PROBE}"
    )


def _doubts_about_prediction(found: Assessment, kinds: Kinds, trial: Trial) -> list[str]:
    data, held_out, doubts = found.data, found.held_out, []
    if held_out is None:
        return [f"there is too little variation to hold some data out as a test: {PROBE}, and for longer"]
    if idle := list(compress(data.state_names, held_out.idle)):
        found.useless += idle
        doubts.append(
            f"the log hardly ever moves {listed('state', idle)}: record moves, or leave such a state out"
        )
    # A rate may be hard to predict for friction, which feedback deals with as long as the inputs drive it.
    poor, undriven = (held_out.ratio > CLEARLY_BETTER) & ~held_out.idle, held_out.undriven
    remedies = {
        "record larger and longer moves, or add the states that are missing": poor
        & trial.tracked
        & ~undriven,
        "no input moves such a state, so it gets no weight, as suits a measured disturbance": poor & undriven,
    }
    doubts += [
        f"the model predicts {listed('state', compress(data.state_names, states))} little or no better than "
        f'"stays put" or the mean: {remedy}'
        for remedy, states in remedies.items()
        if states.any()
    ]
    unseen, followed = held_out.influence.max(axis=1) < INFLUENCE, np.array(kinds.followers) >= 0
    if names := list(compress(data.input_names, unseen & followed)):
        doubts.append(_too_smooth(names))
    if names := list(compress(data.input_names, unseen & ~followed)):
        doubts.append(
            f"{listed('input', names)} {'have' if names[1:] else 'has'} no visible effect: {PROBE}, or leave "
            "such an input out"
        )
    most = (trial.tuning.tolerated_gain - 1) / 2  # two standard errors must fit into the gain margin
    if (error := held_out.effect_error) is not None and (vague := (error > min(most, 1)) & ~unseen).any():
        inputs = listed("input", compress(data.input_names, vague))
        doubts.append(f"parts of the log disagree on the effect of {inputs}: {PROBE}")
    if untested := held_out.untested:
        doubts.append(
            f"{untested} of {untested + len(held_out.fits)} parts of the log could not be tested, as the "
            "rest varies too little to fit a model: record more moves, and more kinds of them"
        )
    if (delay := possible_delay(found.delays)) > found.history:
        doubts.append(
            f"a delay of up to {delay} ticks needs more history than the log supports: record for longer"
        )
    return doubts
