"""Online learning-based predictive control of a plant nobody has modelled."""

import importlib
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .control.controller import Controller
    from .control.settings import Settings
    from .control.transitions import Transitions
    from .data.dataset import load_dataset
    from .nodes.configured import load_controller

__all__ = ["Controller", "Settings", "Transitions", "load_controller", "load_dataset"]

_HOMES = {
    "Controller": ".control.controller",
    "Settings": ".control.settings",
    "Transitions": ".control.transitions",
    "load_controller": ".nodes.configured",
    "load_dataset": ".data.dataset",
}


def _require_kernels() -> None:
    """A checkout holds the kernels' sources, which cannot be imported until they are compiled."""
    folder = Path(__file__).resolve().parent
    for source in folder.rglob("*.pyx"):
        if not any(source.with_suffix(suffix).exists() for suffix in EXTENSION_SUFFIXES):
            raise ImportError(
                f"{source} is not compiled for this Python. In {folder.parent}, run\n"
                "    python3 setup.py build_ext --inplace\n"
                "which needs: sudo apt install build-essential cython3 python3-dev python3-scipy\n"
                "If lpc_ros is already installed, leave that folder: Python prefers it to the installed copy."
            )


_require_kernels()


def __getattr__(name: str) -> Any:
    # Imported on first use: the nodes must limit BLAS to one thread before NumPy loads.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
