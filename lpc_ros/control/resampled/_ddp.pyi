from lpc_ros.control.cost import Cost
from lpc_ros.control.learning.model import Model
from lpc_ros.control.limits import Limits
from lpc_ros.control.resampled._actor import Actor
from lpc_ros.control.transitions import Array

class Planner:
    warm: bool
    passes: int
    step_weight: Array
    input_curvature: Array
    def __init__(
        self, model: Model, cost: Cost, limits: Limits, actor: Actor, horizon: int, d: int, offset_free: bool
    ) -> None: ...
    def solve(self, x: Array, past: Array, reference: Array, states: Array, policy: Array) -> float: ...
