"""The tuning and its rehearsal, as the report and the written config show them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lpc_ros.cli.inspect.listing import aligned
from lpc_ros.cli.inspect.wiring import Section
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.advice import MOST_NAMES, listed
from lpc_ros.data.assessment.loop import Margins
from lpc_ros.data.assessment.trial import Trial

CAVEAT = "A rehearsal cannot show what the log never saw: other ranges, speeds, loads or contacts."
SURPRISE = 3.0  # factor between the rehearsed error and either end of the range to expect


def describe_tuning(data: Transitions, trial: Trial, dt: float | None) -> dict[str, Any]:
    """The report's entry `rehearsal`."""
    rehearsal, logged = trial.rehearsal, np.diff(data.u, axis=0)[data.follows[1:]]
    errors, changes, saturated = rehearsal.errors, rehearsal.command_change, rehearsal.saturated
    return {
        "passed": trial.passed,
        "lost": rehearsal.lost,
        "plants": len(rehearsal.runs),
        "response_ticks": trial.response,
        "horizon": rehearsal.settings.horizon,
        "noise_inflation": rehearsal.settings.noise_inflation,
        "margins": _margins(trial.tuning.margins, dt),
        "possible_gain": trial.possible_gain,
        "tick_seconds": rehearsal.tick_time,
        "states": [
            {
                "name": name,
                "tracked": bool(trial.tracked[i]),
                "weighted": bool(trial.tuning.state_weight[i]),
                "error": error,
                "error_range": [error / SURPRISE, error * SURPRISE],
                "worst_error": float(errors[:, i].max()),
                "logged_std": float(trial.spread[i]),
            }
            for i, (name, error) in enumerate(zip(data.state_names, rehearsal.error.tolist(), strict=True))
        ],
        "inputs": [
            {
                "name": name,
                "change_per_tick": float(changes[i]),
                "logged_change_per_tick": float(np.sqrt(np.mean(logged[:, i] ** 2))) if len(logged) else None,
                "saturated_share": float(saturated[i]),
            }
            for i, name in enumerate(data.input_names)
        ],
        "caveat": CAVEAT,
    }


def _margins(margins: Margins, dt: float | None) -> dict[str, float | None]:
    """None stands for a margin without bound."""
    found = {
        "gain_up_db": 20 * math.log10(margins.gain_up),
        "gain_down_db": 20 * math.log10(margins.gain_down),
        "phase_degrees": margins.phase,
        "delay_ticks": margins.delay,
        "crossover_hz": margins.crossover / (2 * math.pi * dt) if dt and margins.crossover else math.inf,
    }
    return {name: value if math.isfinite(value) else None for name, value in found.items()}


def _format_margins(margins: dict[str, float | None], dt: float | None) -> str:
    up, down, phase, delay, crossover = margins.values()
    gains = [f"{sign}{value:.1f} dB" for sign, value in (("+", up), ("-", down)) if value is not None]
    text = f"gain {' and '.join(gains) or 'unbounded'}"
    if phase is None or delay is None:
        return f"{text}; the loop's gain stays under 1"
    text += f", phase {phase:.0f}°, delay {delay:.3g} ticks" + (f" ({delay * dt:.2g} s)" if dt else "")
    return text + (f", crossover at {crossover:.2g} Hz" if crossover else "")


def format_tuning(found: dict[str, Any], dt: float | None, verbose: bool) -> Iterator[str]:
    """The lines for what `describe_tuning` found."""
    yield f"Margins of the worst loop, on the model: {_format_margins(found['margins'], dt)}."
    tracked = [each for each in found["states"] if each["tracked"]]
    yield f"Give a reference for {listed('state', (each['name'] for each in tracked))}."
    if rough := [each["name"] for each in found["states"] if each["weighted"] and not each["tracked"]]:
        yield f"  A rough one will do for {listed('state', rough)}. To need none there, use --track."
    yield (
        f"Rehearsal on models of the plant, tuned to respond in {found['response_ticks']} ticks: "
        f"{'passed' if found['passed'] else 'failed'}"
    )
    if not verbose and len(tracked) > MOST_NAMES + 1:
        tracked = sorted(tracked, key=lambda each: -each["error"] / each["logged_std"])[:MOST_NAMES]
    rows = [
        (each["name"], "{:.2g} to {:.2g}".format(*each["error_range"]), f"{each['logged_std']:.2g}")
        for each in tracked
    ]
    yield from aligned(("state", "RMS error to expect on motion like the log's", "std in the log"), rows)
    if not verbose:
        return
    inputs = [
        (
            each["name"],
            f"{each['change_per_tick']:.2g}",
            "-" if each["logged_change_per_tick"] is None else f"{each['logged_change_per_tick']:.2g}",
            f"{each['saturated_share']:.0%}",
        )
        for each in found["inputs"]
    ]
    yield from aligned(("input", "RMS change per tick", "in the log", "at a limit"), inputs)
    share = f", {found['tick_seconds'] / dt:.1%} of the period" if dt else ""
    yield f"  A tick takes {1e3 * found['tick_seconds']:.2g} ms on this machine{share}."
    yield f"  {found['caveat']}"


def tuning_sections(trial: Trial) -> list[Section]:
    """The settings that were rehearsed, as a config shows them."""

    def values(*names: str) -> dict[str, Any]:
        found = {name: getattr(trial.rehearsal.settings, name) for name in names}
        return {
            name: list(v) if isinstance(v, tuple) else v for name, v in found.items() if v not in ((), None)
        }

    return [
        (
            "Tuned by margins, and rehearsed. For gentler commands, raise input_step_weight.",
            values(
                "state_weight",
                "input_weight",
                "input_step_weight",
                "noise_inflation",
                "horizon",
                "offset_free",
            ),
        ),
        ("From the delay and the fit.", values("history", "angles", "invariant_states")),
        (
            "Hard limits: the recorded range, widened unless the log shows a limit. Check them.",
            values("input_min", "input_max", "servo_states", "input_lead_max"),
        ),
        (
            "Soft limits, beyond the recorded range, where a state needs them. Add trip_min and trip_max.",
            values("state_min", "state_max"),
        ),
    ]
