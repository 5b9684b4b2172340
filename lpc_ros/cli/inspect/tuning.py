"""The tuning and its rehearsal, as the report and the written config show them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from lpc_ros.cli.inspect.listing import aligned
from lpc_ros.cli.inspect.wiring import Section
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.trial import Trial

CAVEAT = "A rehearsal cannot show what the log never saw: other ranges, speeds, loads or contacts."


def describe_tuning(data: Transitions, trial: Trial) -> dict[str, Any]:
    """The report's entry `rehearsal`."""
    rehearsal, logged = trial.rehearsal, np.diff(data.u, axis=0)[data.follows[1:]]
    errors, changes, saturated = rehearsal.errors, rehearsal.command_change, rehearsal.saturated
    return {
        "passed": trial.passed,
        "lost": rehearsal.lost,
        "plants": len(rehearsal.runs),
        "response_ticks": trial.response,
        "horizon": rehearsal.settings.horizon,
        "tick_seconds": rehearsal.tick_time,
        "states": [
            {
                "name": name,
                "tracked": bool(trial.tracked[i]),
                "error": float(np.median(errors[:, i])),
                "worst_error": float(errors[:, i].max()),
                "logged_std": float(trial.spread[i]),
            }
            for i, name in enumerate(data.state_names)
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


def format_tuning(found: dict[str, Any], dt: float | None, verbose: bool) -> Iterator[str]:
    """The lines for what `describe_tuning` found."""
    yield (
        f"Rehearsal on models of the plant, tuned to respond in {found['response_ticks']} ticks: "
        f"{'passed' if found['passed'] else 'failed'}"
    )
    rows = [
        (each["name"], *(f"{each[key]:.2g}" for key in ("error", "worst_error", "logged_std")))
        for each in found["states"]
        if each["tracked"]
    ]
    yield from aligned(("state", "RMS error to expect", "on the worst model", "std in the log"), rows)
    if not verbose:
        return
    rows = [
        (
            each["name"],
            f"{each['change_per_tick']:.2g}",
            "-" if each["logged_change_per_tick"] is None else f"{each['logged_change_per_tick']:.2g}",
            f"{each['saturated_share']:.0%}",
        )
        for each in found["inputs"]
    ]
    yield from aligned(("input", "RMS change per tick", "in the log", "at a limit"), rows)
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
            "Tuned by margins, and rehearsed. For gentler commands raise noise_inflation or input_step_weight.",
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
            "Soft limits: the recorded range and as much again on each side. Add trip_min and trip_max.",
            values("state_min", "state_max"),
        ),
    ]
