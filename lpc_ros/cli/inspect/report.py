"""The findings of `lpc inspect` as plain values: what `--json` prints, and the text is made from."""

from __future__ import annotations

from typing import Any

import numpy as np

from lpc_ros.cli.inspect.tuning import describe_tuning
from lpc_ros.data.assessment.advice import listed
from lpc_ros.data.assessment.delay import Delay
from lpc_ros.data.assessment.spectrum import excited_bands
from lpc_ros.data.assessment.verdict import Assessment
from lpc_ros.data.dataset import Dataset


def describe(dataset: Dataset, assessment: Assessment, baseline: list[dict[str, Any]]) -> dict[str, Any]:
    """The findings. `baseline` is the comparison with the log's own controller."""
    data, held_out = dataset.transitions, assessment.held_out
    delays = assessment.delays or [Delay(None, 0, False)] * data.u.shape[1]
    changes = (data.u != np.roll(data.u, 1, axis=0))[1:].sum(axis=0)
    kinds, stop = assessment.kinds, assessment.stop
    effect_error = held_out.effect_error if held_out and not assessment.obstacles else None
    bands = excited_bands(assessment.data, kinds.are("position") if kinds else False) / (dataset.dt or np.nan)
    notes = list(assessment.notes)
    if unbeaten := [each["name"] for each in baseline if not each["beaten"]]:
        notes.append(
            f"The log's own controller already tracks {listed('state', unbeaten)} as well as this one is "
            "expected to, so expect no gain there."
        )
    questions = [stop.question] if stop and stop.question else []
    return {
        "dt": dataset.dt,
        "transitions": len(data),
        "runs": int((~data.follows).sum()),
        "dropped": dict(dataset.dropped),
        "warnings": dataset.warnings,
        "inputs": [
            {
                "name": name,
                "min": float(data.u[:, i].min()),
                "max": float(data.u[:, i].max()),
                "std": float(data.u[:, i].std()),
                "changes": int(changes[i]),
                "independent_share": float(assessment.excitation.independence[i]),
                "delay_ticks": delays[i].ticks,
                "smooth": delays[i].smooth,
                "kind": kinds and kinds.names[i],
                "kind_reason": kinds and kinds.reasons[i],
                "at_stop": stop and stop.action(i),
                "excited_hz": bands[i].tolist() if np.isfinite(bands[i]).all() else None,
                "effect_error": None if effect_error is None else float(effect_error[i]),
            }
            for i, name in enumerate(data.input_names)
        ],
        "inputs_moving_together": [
            {"inputs": [data.input_names[i], data.input_names[j]], "correlation": correlation}
            for i, j, correlation in assessment.together
        ],
        "history": assessment.history,
        "states": [
            {
                "name": name,
                "min": float(data.x[:, i].min()),
                "max": float(data.x[:, i].max()),
                "angle": i in assessment.angles,
                "prediction_error": held_out.model[:, i].tolist() if held_out else [],
                "stays_put_error": held_out.stays_put[:, i].tolist() if held_out else [],
            }
            for i, name in enumerate(data.state_names)
        ],
        "rehearsal": assessment.trial and describe_tuning(assessment.data, assessment.trial, dataset.dt),
        "old_controller": baseline,
        "notes": notes,
        "longer_dt": assessment.longer_dt,
        "verdict": assessment.verdict,
        "advice": assessment.obstacles + assessment.doubts + questions + assessment.dt_changes,
    }
