from numpy.typing import ArrayLike

from lpc_ros.control.transitions import Array

# The attributes are views that index like arrays: `np.asarray` makes one of them without a copy.

class Points:
    x: Array
    theta: Array
    def __init__(self, x: Array, theta: Array, features: Array, about: Array | None = None) -> None: ...

class Derivatives:
    def __init__(
        self,
        entries: ArrayLike,
        factors: ArrayLike,
        m: int,
        feature_count: int,
        terms: int,
        floor: float,
        uniform: bool,
    ) -> None: ...
    def __call__(self, w: Array, points: Points) -> Array: ...

class Fit:
    gram: Array
    hessian: Array
    moment: Array
    weights: Array
    converged: bool
    first_gradient: float
    last_gradient: float
    def __init__(self, size: int) -> None: ...
    def rescale(self, mass: float) -> None: ...
    def ocp(self, r_d: float, limit: int, tolerance: float, trace: list[Array] | None = None) -> int: ...
    def descend(self, gain: Array, limit: int, tolerance: float, trace: list[Array] | None = None) -> int: ...

def sample_weights(before: Points, after: Points, path: Array, neighbours: int, least: float) -> Array: ...

class Products:
    def __init__(self, pairs: ArrayLike, which: ArrayLike) -> None: ...

class Stages:
    critic: Fit
    actor: Fit
    value: Array
    def __init__(
        self,
        derivatives: Derivatives,
        products: Products,
        phi: Array,
        ridge: Array,
        actor_ridge: Array,
        weights: Array,
        reference: Array,
        effort: Array,
        bounds: Array,
    ) -> None: ...
    def pose_critic(self, j: int) -> None: ...
    def pose_actor(self, j: int, points: Points) -> None: ...
    def inputs(self, points: Points) -> Array: ...
    def set_state_cost(self, j: int, points: Points, weight: Array) -> None: ...
    def add_actor_cost(self, points: Points) -> None: ...
