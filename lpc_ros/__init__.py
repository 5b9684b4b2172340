"""Online learning-based predictive control of a plant nobody has modelled."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .control.controller import Controller
    from .control.settings import Settings
    from .control.transitions import Transitions
    from .data.dataset import load_dataset

__all__ = ["Controller", "Settings", "Transitions", "load_dataset"]

_HOMES = {
    "Controller": ".control.controller",
    "Settings": ".control.settings",
    "Transitions": ".control.transitions",
    "load_dataset": ".data.dataset",
}


def __getattr__(name: str) -> Any:
    # Imported on first use: the nodes must limit BLAS to one thread before NumPy loads.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
