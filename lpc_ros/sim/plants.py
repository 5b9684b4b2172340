"""The paper's three examples: dynamics, start state, task and where to record data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpc_ros.sim.references import Reference, constant, sine


@dataclass(frozen=True)
class Region:
    """Where an episode starts and how hard it is excited: half-widths of uniform boxes.

    The state box sits on the origin, or with `on_reference` on a random point of the plant's reference.
    """

    state: Sequence[float]
    input: Sequence[float]
    on_reference: bool = False


@dataclass(frozen=True)
class Plant:
    """A discrete-time plant and the task set for it.

    `dynamics(x, u)` lists the entries of the next state. It only indexes its arguments, so it accepts
    symbolic vectors as well as arrays.
    """

    name: str
    dynamics: Callable[[Any, Any], list]
    start: Sequence[float]
    reference: Reference
    state_weight: Sequence[float]
    input_weight: Sequence[float]
    regions: Sequence[Region]  # episodes take these in turn
    samples: int  # transitions in the default dataset
    ticks: int  # length of the default run
    dt: float = 0.1

    def step(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return np.array(self.dynamics(x, u), dtype=float)

    @property
    def state_names(self) -> list[str]:
        return [f"x{i + 1}" for i in range(len(self.start))]

    @property
    def input_names(self) -> list[str]:
        return [f"u{i + 1}" for i in range(len(self.input_weight))]


def _linear(x: Any, u: Any) -> list:
    """Equation (30)."""
    return [0.6 * x[0] + 2 * x[1], 1.5 * x[0] + 0.85 * x[1] + 0.5 * u[0]]


def _nonlinear(x: Any, u: Any) -> list:
    """Equation (32)."""
    return [
        np.sin(x[0]) + 0.1 * x[1] + 0.1 * x[0] ** 2,
        -1.2 * x[0] + 0.8 * x[1] + 0.1 * np.sin(u[0] + x[0]) + 0.2 * x[1] * u[0],
    ]


def _van_der_pol(x: Any, u: Any) -> list:
    """Equation (34)."""
    return [x[0] + 0.1 * x[1], x[1] + 0.1 * (1 - x[0] ** 2) * x[1] - 0.1 * x[0] + 0.5 * u[0]]


LINEAR = Plant(
    name="linear",
    dynamics=_linear,
    start=(1.0, -0.5),
    reference=constant([0.0, 0.0]),
    state_weight=(5.0, 5.0),
    input_weight=(1.0,),
    regions=(Region(state=(1.0, 1.0), input=(1.0,)),),
    samples=30,
    ticks=100,
)
NONLINEAR = Plant(
    name="nonlinear",
    dynamics=_nonlinear,
    start=(0.9, -0.7),
    reference=constant([0.0, 0.0]),
    state_weight=(2.0, 2.0),
    input_weight=(1.0,),
    regions=(Region(state=(1.0, 3.0), input=(2.0,)),),
    samples=30,
    ticks=100,
)
VDP = Plant(
    name="vdp",
    dynamics=_van_der_pol,
    start=(2.0, -1.0),
    reference=sine(),
    state_weight=(10.0, 10.0),
    input_weight=(1.0,),
    regions=(
        Region(state=(2.0, 2.0), input=(2.0,)),
        Region(state=(0.15, 0.15), input=(0.5,), on_reference=True),
    ),
    samples=600,
    ticks=300,
)
PLANTS = {plant.name: plant for plant in (LINEAR, NONLINEAR, VDP)}
