from numpy.typing import ArrayLike

from lpc_ros.control.transitions import Array

class Actor:
    iterations: int
    def __init__(
        self, effort: Array, states: int, ocp: bool, rate: float, max_iterations: int, tolerance: float
    ) -> None: ...
    def minimise(
        self, Quu: ArrayLike, Qux: ArrayLike, Qu: ArrayLike, lower: ArrayLike, upper: ArrayLike
    ) -> tuple[Array, Array]: ...
