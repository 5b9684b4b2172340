"""Says whether a dataset can be controlled from, with which settings, and what to record next."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from tqdm import tqdm

from lpc_ros.control.controller import MAX_WINDOW
from lpc_ros.control.health import CERTAIN
from lpc_ros.control.learning.excitation import Excitation, measure_excitation
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.angles import find_angles
from lpc_ros.data.assessment.bounds import Bounds, find_bounds
from lpc_ros.data.assessment.delay import Delay, estimate_delays, possible_delay
from lpc_ros.data.assessment.held_out import CLEARLY_BETTER, INFLUENCE, HeldOut, fold_count, hold_out
from lpc_ros.data.assessment.history import fit_with_history, window_history
from lpc_ros.data.assessment.kinds import carries_load, find_kinds
from lpc_ros.data.assessment.selection import liveliest, without_wild_values
from lpc_ros.data.assessment.trial import Trial, choose_tuning, doubts_about_rehearsal
from lpc_ros.data.dataset import Dataset, describe_losses

TOGETHER = 0.9  # correlation of two inputs beyond which their effects are hard to tell apart
COLLINEAR = 0.95  # beyond this it is a doubt whatever the fit says: the variances are inflated tenfold
OWN_SHARE = 0.1  # of an input's spread, which neither the states nor the other inputs may explain
ROWS_PER_SIGNAL = 10  # the usual least for a regression
SHORTEST_DT = 0.001  # s; the node accepts no shorter period
TICK_SHARE = 0.5  # of the period; the rest is for the node, the middleware and the slower ticks
TINY = 1e-9  # a range that no sensor resolves in its usual units; a simulator's rounding stays below it
SINGLE_PRECISION = 4 * 2.0**-23  # a few steps of a 32-bit float, relative to its value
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
    loaded: bool = False  # the inputs are efforts of joints that would fall without them
    trial: Trial | None = None
    longer_dt: float | None = None  # s; a period that would work, if this one is too short
    dt_problem: str = ""  # why it is too short
    dt_changes: list[str] = field(default_factory=list)  # how the period came to differ from the log's
    obstacles: list[str] = field(default_factory=list)  # why the data cannot be used
    doubts: list[str] = field(default_factory=list)  # why it may disappoint
    notes: list[str] = field(default_factory=list)  # what was left out

    @property
    def verdict(self) -> str:
        return "unusable" if self.obstacles else "weak" if self.doubts else "good"


def assess(
    dataset: Dataset,
    angles: list[int] | None = None,
    safe_hold: Sequence[int] = (),
    progress: bool = False,
    track: Sequence[int] | None = None,
    kinds: Sequence[str] = (),
) -> Assessment:
    """Judge a dataset, choose settings for it, and rehearse them.

    Args:
        dataset: The transitions, with their `dt` and the counts of those dropped.
        angles: The states that wrap. Default: guessed.
        safe_hold: For position commands, the state that measures each. Default: guessed.
        progress: Show a bar on a terminal.
        track: The states that will have a reference. Default: those that can rest at a chosen value.
        kinds: What kind of command the inputs are, for all or one each. Default: what the data shows.

    Raises:
        ValueError: An entry of `angles` is not the index of a state.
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
    found.obstacles += found.excitation.problems or _rounding_noise(data)
    if n + m > MAX_WINDOW:
        found.obstacles.append(
            f"there are {n + m} states and inputs, and the limit is {MAX_WINDOW}: choose fewer"
        )
    if dataset.dt and dataset.dt < SHORTEST_DT and not found.obstacles:
        problem = f"a period of {dataset.dt:g} s is below the controller's least, {SHORTEST_DT:g} s"
        found.obstacles.append(_lengthen(found, dataset, SHORTEST_DT / dataset.dt, problem))
    if not found.obstacles:
        hidden = None if progress else True
        with tqdm(total=fold_count(data) + 3, bar_format=_BAR, delay=0.5, leave=False, disable=hidden) as bar:
            _fit_and_rehearse(found, dataset, tame, safe_hold, track, kinds, bar)
    return found


def _fit_and_rehearse(
    found: Assessment,
    dataset: Dataset,
    tame: Transitions,
    safe_hold: Sequence[int],
    track: Sequence[int] | None,
    stated: Sequence[str],
    bar: tqdm,
) -> None:
    data = found.data
    found.delays = estimate_delays(data, found.angles)
    bar.update()
    delay, most = possible_delay(found.delays), window_history(data)
    if delay > most:
        problem = f"a delay of up to {delay} ticks is more than the longest history, {most}"
        found.obstacles.append(_lengthen(found, dataset, delay / max(most / 2, 1), problem))
        return
    model = fit_with_history(data, found.delays, found.angles)
    bar.update()
    found.history = model.features.history
    found.held_out = held_out = hold_out(data, found.history, found.angles, bar.update)
    kinds = find_kinds(tame, model, stated, safe_hold)
    found.bounds = find_bounds(tame, model, kinds)
    found.loaded = bool(kinds.are("effort").all()) and carries_load(tame, model)
    found.doubts += _doubts_about_recording(dataset, found, model)
    if held_out and (obstacle := _obstacle_to_prediction(held_out)):
        found.obstacles.append(obstacle)
        return

    def advance() -> None:  # the number of tunings is not known beforehand
        bar.total += 1
        bar.update()

    found.trial = trial = choose_tuning(data, model, held_out, found.delays, found.bounds, advance, track)
    found.doubts += _doubts_about_prediction(found, trial) + doubts_about_rehearsal(data, trial)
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


def _rounding_noise(data: Transitions) -> list[str]:
    return [
        f"state {name} moves by only {np.ptp(x):.2g}, which is rounding noise: check its sensor and record "
        "again, or leave it out. If the movement is real, give it in smaller units"
        for name, x in zip(data.state_names, data.x.T, strict=True)
        if np.ptp(x) < TINY or (np.ptp(x) < SINGLE_PRECISION * np.abs(x).max() and len(np.unique(x)) < 10)
    ]


def _correlated_inputs(data: Transitions) -> list[tuple[int, int, float]]:
    varying = np.flatnonzero(np.ptp(data.u, axis=0) > 0).tolist()
    pairs = (
        (i, j, float(np.corrcoef(data.u[:, i], data.u[:, j])[0, 1])) for i, j in combinations(varying, 2)
    )
    return [pair for pair in pairs if abs(pair[2]) > TOGETHER]


def _doubts_about_recording(dataset: Dataset, found: Assessment, model: Model) -> list[str]:
    data, names = dataset.transitions, dataset.transitions.input_names
    uncertain = model.certainty.max(axis=0) < CERTAIN
    doubts = [
        f"inputs {names[i]} and {names[j]} move together (correlation {correlation:+.2f}): "
        "record each changing while the other stays still"
        for i, j, correlation in found.together
        if abs(correlation) > COLLINEAR or uncertain[[i, j]].any()
    ]
    servos = found.bounds and found.bounds.kinds.are("position").all()  # they follow with no feedback
    doubts += [
        f"input {name} is nearly a function of the other signals, as under feedback: "
        "record with a random signal added to it"
        for name, share, in_doubt in zip(names, found.excitation.independence, uncertain, strict=True)
        if share < OWN_SHARE and in_doubt and not servos
    ]
    if len(data) < (wanted := ROWS_PER_SIGNAL * (data.x.shape[1] + data.u.shape[1])):
        doubts.append(f"{len(data)} transitions are few: record at least {wanted}")
    # Gaps do not count: episodes are recorded that way on purpose.
    faults = dataset.dropped.copy()
    del faults["gap"]
    if sum(faults.values()) > len(data) / 2:
        doubts.append(f"much was dropped ({describe_losses(faults)}): check the sensors and the recording")
    return doubts


def _obstacle_to_prediction(held_out: HeldOut) -> str:
    if (held_out.influence < INFLUENCE).all():
        return (
            "no input has a visible effect on the state: check that these are the right signals, "
            "then record larger steps, or raise dt"
        )
    if (held_out.ratio >= 1).all():
        return (
            'predictions are no better than "the state stays put": record for longer with larger steps, '
            "add the states that are missing, or raise dt"
        )
    return ""


def _doubts_about_prediction(found: Assessment, trial: Trial) -> list[str]:
    data, held_out = found.data, found.held_out
    if held_out is None:
        return ["there is too little variation to hold some data out as a test: record for longer"]
    # A rate may be hard to predict for friction, which feedback deals with as long as the inputs drive it.
    judged = trial.tracked | (held_out.influence.max(axis=0) < INFLUENCE)
    doubts = [
        f'state {name} is predicted with {ratio:.2g} times the error of "stays put" or of its mean: '
        "record larger and longer moves of it, or add the states that drive it"
        + ". No input moves it, so it gets no weight, as suits a measured disturbance"
        * bool(undriven)
        for name, ratio, undriven in zip(
            data.state_names, held_out.ratio * judged, held_out.undriven, strict=True
        )
        if ratio > CLEARLY_BETTER
    ]
    doubts += [
        f"input {name} has no visible effect: record larger steps of it, or leave it out"
        for name, influence in zip(data.input_names, held_out.influence.max(axis=1), strict=True)
        if influence < INFLUENCE
    ]
    if untested := fold_count(data) - len(held_out.fits):
        doubts.append(
            f"{untested} of {fold_count(data)} parts of the log could not be tested, as some signal moves in "
            "one part only: record the same moves again"
        )
    if (delay := possible_delay(found.delays)) > found.history:
        doubts.append(
            f"a delay of up to {delay} ticks needs more history than the log supports: record for longer"
        )
    return doubts
