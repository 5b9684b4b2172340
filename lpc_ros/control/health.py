"""Doubts about a model that do not keep a controller from starting."""

from __future__ import annotations

from lpc_ros.control.learning.model import Model
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Transitions

CERTAIN = 4.0  # standard deviations from none at which an input's effect is beyond doubt


def doubts(settings: Settings, model: Model, data: Transitions) -> list[str]:
    """What is wrong with controlling from this model without learning."""
    doubtful = [
        name for name, t in zip(data.input_names, model.certainty.T, strict=True) if t.max() < CERTAIN
    ]
    if settings.learn_online or not doubtful:
        return []
    return [
        f"the data leaves the effect of {', '.join(doubtful)} in doubt, and with learn_online false it "
        "cannot be corrected: set learn_online, or record with an independent signal added to the command"
    ]
