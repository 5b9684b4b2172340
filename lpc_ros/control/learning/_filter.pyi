from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array

class Filter:
    gated: bool
    miss: float
    extent: float
    window: Array
    measured: Array
    error: Array
    normalised: Array
    def __init__(
        self,
        model: Model,
        noise: Array,
        gate: float,
        jump: float = 1,
        walk: Array | None = None,
        rate: float = 0,
    ) -> None: ...
    def reset(self) -> None: ...
    def interrupt(self) -> None: ...
    def apply(self, u: Array) -> None: ...
    def compare(self, y: Array) -> bool: ...
    def update(self, weights: bool = True, outliers: bool = True) -> None: ...
    def restart(self) -> None: ...
    def widen_load(self, i: int, variance: float) -> None: ...
