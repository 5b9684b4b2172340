from lpc_ros.control.cost import Cost
from lpc_ros.control.learning.model import Model
from lpc_ros.control.limits import Limits
from lpc_ros.control.transitions import Array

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
