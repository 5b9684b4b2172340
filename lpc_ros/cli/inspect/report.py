"""The findings of `lpc inspect` as plain values: what `--json` prints, and the text is made from."""

from __future__ import annotations

from typing import Any

import numpy as np

from lpc_ros.cli.inspect.tuning import describe_tuning
from lpc_ros.data.assessment.delay import Delay
from lpc_ros.data.assessment.verdict import Assessment
from lpc_ros.data.dataset import Dataset


def describe(dataset: Dataset, assessment: Assessment) -> dict[str, Any]:
    data, held_out = dataset.transitions, assessment.held_out
    delays = assessment.delays or [Delay(None, 0, False)] * data.u.shape[1]
    changes = (data.u != np.roll(data.u, 1, axis=0))[1:].sum(axis=0)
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
        "rehearsal": assessment.trial and describe_tuning(assessment.data, assessment.trial),
        "notes": assessment.notes,
        "longer_dt": assessment.longer_dt,
        "verdict": assessment.verdict,
        "advice": assessment.obstacles + assessment.doubts + assessment.dt_changes,
    }
