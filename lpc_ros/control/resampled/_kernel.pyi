from numpy.typing import ArrayLike

from lpc_ros.control.cost import Cost
from lpc_ros.control.learning.model import Model
from lpc_ros.control.limits import Limits
from lpc_ros.control.transitions import Array

class Actor:
    iterations: int
    def __init__(
        self, effort: Array, states: int, ocp: bool, rate: float, max_iterations: int, tolerance: float
    ) -> None: ...
    def minimise(
        self, Quu: ArrayLike, Qux: ArrayLike, Qu: ArrayLike, lower: ArrayLike, upper: ArrayLike
    ) -> tuple[Array, Array]: ...

class SteadyState:
    def __init__(self, model: Model, state_weight: Array) -> None: ...
    def solve(self, u: Array, x: Array) -> Array: ...

class Objective:
    crossed: bool
    def __init__(
        self,
        model: Model,
        cost: Cost,
        limits: Limits,
        stiffness: Array,
        horizon: int,
        d: int,
        offset_free: bool,
    ) -> None: ...
    def weigh(self, W: Array, importance: Array) -> None: ...

class DDP:
    limited: bool
    states: Array
    first_row: Array
    first_K: Array
    first_Quu: Array
    importance: Array
    def __init__(
        self, model: Model, limits: Limits, objective: Objective, actor: Actor, jump_max: float
    ) -> None: ...
    def start(self, x: Array, past: Array, reference: Array, warm: bool) -> None: ...
    def backward(self) -> float: ...
    def roll_out(self, alpha: float, bound: float, shifted: int = 0, shift: float = 0.0) -> float: ...
    def accept(self) -> None: ...
    def update_active(self, keep: bool) -> bool: ...
    def caution(self) -> float: ...
