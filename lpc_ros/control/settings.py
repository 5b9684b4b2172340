"""The controller's settings: the one table behind validation, the ROS parameters and the docs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from lpc_ros.control.options import (
    BASIS,
    BOOLEAN,
    BOUNDS,
    INTEGER,
    INTEGERS,
    MATRIX,
    NUMBER,
    REQUIRED,
    TEXT,
    SettingError,
    option,
    options,
    validate,
)

POOL_CAP = 2000  # the default pool holds the dataset up to this many transitions
POOL_ROOM = 200  # and has this much room for what it learns online


@dataclass(frozen=True)
class Settings:
    """What to optimise, within which limits, and how. Lists are stored as tuples.

    A single number stands for every state or input. Sizes are checked when a `Controller` meets its data.

    >>> Settings(state_weight=[10, 10], input_weight=1).input_weight
    (1.0,)
    """

    state_weight: Any = option(
        REQUIRED,
        MATRIX,
        "Q, the weight on tracking errors: the diagonal, or the full matrix (nested, or flat row by row).",
        live=True,
    )
    input_weight: Any = option(
        REQUIRED,
        MATRIX,
        "R, the weight on the inputs: the diagonal, or the full positive definite matrix.",
        live=True,
    )
    terminal_weight: Any = option(
        None,
        MATRIX,
        "S, the weight on the errors at the end of the horizon: the diagonal, or the full matrix. Unset: "
        "state_weight.",
        live=True,
    )
    horizon: int = option(10, INTEGER, "The number of ticks to plan ahead, N_p.", minimum=1, maximum=500)
    method: str = option(
        "resampled",
        TEXT,
        "Plan on a model that is learned from the data, or fit the critics on the pool as the paper does.",
        choices=("resampled", "direct"),
    )
    input_min: Any = option(None, BOUNDS, "Hard lower limit on each input.", live=True)
    input_max: Any = option(None, BOUNDS, "Hard upper limit on each input.", live=True)
    input_step_max: Any = option(
        None,
        BOUNDS,
        "Hard limit on each input's change per tick.",
        positive=True,
        live=True,
        method="resampled",
    )
    state_min: Any = option(None, BOUNDS, "Soft lower limit on each state.", live=True, method="resampled")
    state_max: Any = option(None, BOUNDS, "Soft upper limit on each state.", live=True, method="resampled")
    offset_free: bool = option(
        False,
        BOOLEAN,
        "Reach the reference exactly under a constant load; R then weighs the input's distance from the "
        "input that holds the reference.",
        method="resampled",
    )
    history: int = option(
        0,
        INTEGER,
        "Past samples of state and input added to the state: covers delay and unmeasured states.",
        minimum=0,
        method="resampled",
    )
    angles: tuple[int, ...] = option(
        (), INTEGERS, "Indices, from 0, of the states that wrap at ±π.", minimum=0, method="resampled"
    )
    learn_online: bool = option(True, BOOLEAN, "Keep learning while in control; false is offline LPC.")
    pool_size: int | None = option(
        None,
        INTEGER,
        f"The number of transitions kept, η. Unset: those of the dataset, plus {POOL_ROOM} if pool_policy is "
        f"informative, up to {POOL_CAP}.",
        minimum=2,
        maximum=20000,
    )
    pool_policy: str = option(
        "informative",
        TEXT,
        "Keep the transitions that add information, or the newest as the paper does, which loses control.",
        choices=("informative", "fifo"),
    )
    critic_basis: Any = option(
        None,
        BASIS,
        "The critic's basis φ: a degree, or monomials such as x1^2 and x1*u1. Unset: chosen from the data.",
        minimum=2,
        method="direct",
    )
    actor_basis: Any = option(
        None,
        BASIS,
        "The actor's basis θ: a degree, or monomials such as x1 and x1*x2. Unset: chosen from the data.",
        minimum=1,
        method="direct",
    )
    actor_loss: str = option(
        "q",
        TEXT,
        "The actor minimises the critic, or its square as the paper prints it.",
        choices=("q", "q_squared"),
        method="direct",
    )
    solver: str = option(
        "ocp", TEXT, "The paper's optimiser, or gradient descent, its baseline.", choices=("ocp", "gradient")
    )
    convergence_weight: float = option(
        0.1,
        NUMBER,
        "The OCP optimiser's weight R_d: larger takes smaller steps. With method resampled, it is a "
        "multiple of input_weight.",
        positive=True,
    )
    learning_rate: float = option(0.05, NUMBER, "Step size of gradient descent.", positive=True)
    max_iterations: int | None = option(
        None,
        INTEGER,
        "The most iterations of the optimiser in one fit, M. Unset: 100 for ocp, 10000 for gradient.",
        minimum=1,
    )
    tolerance: float = option(
        1e-5, NUMBER, "The size of step, γ, at which the optimiser ends a fit.", positive=True
    )
    seed: int = option(0, INTEGER, "Seed of all randomness.", minimum=0)
    input_step_weight: Any = option(
        None,
        MATRIX,
        "Move suppression: the weight on each input's change per tick, as a diagonal or a full matrix. With "
        "offset_free, the change that holding the reference needs is free. Larger is gentler.",
        live=True,
        method="resampled",
    )
    noise_inflation: float = option(
        1.0,
        NUMBER,
        "Factor on the noise that the filter expects in a reading. Larger slows feedback and learning, which "
        "suits a plant that differs from its model at high frequencies, and leaves feed-forward alone.",
        minimum=1,
        method="resampled",
    )
    servo_states: tuple[int, ...] = option(
        (),
        INTEGERS,
        "For each input, the index of the state that it is a target position for, or -1 if it is none. "
        "Such a target rests while its joint stands within 2.5 encoder counts of the reference.",
        minimum=-1,
        method="resampled",
    )
    input_lead_max: Any = option(
        None,
        BOUNDS,
        "Hard limit on how far each target position leads its state in `servo_states`, beyond the distance "
        "that the reference moves within the horizon.",
        positive=True,
        live=True,
        method="resampled",
    )
    invariant_states: tuple[int, ...] = option(
        (),
        INTEGERS,
        "Indices, from 0, of the states on whose value the dynamics do not depend, such as world x and y. "
        "The model then holds wherever they are.",
        minimum=0,
        method="resampled",
    )
    pool_refresh: bool = option(
        True,
        BOOLEAN,
        "When the plant changes, rewrite the pool's next states by a learned model. False keeps the pool as "
        "it was measured, which is model-free like the paper.",
        method="direct",
    )

    def __post_init__(self) -> None:
        validate(self)
        for name, row in options(self).items():
            if row.method not in (None, self.method) and getattr(self, name) != row.default:
                raise SettingError(
                    f"method {self.method!r} cannot honour {name}: remove it, or set method to {row.method!r}"
                )
        if self.input_lead_max and not self.servo_states:
            raise SettingError("input_lead_max needs servo_states, which says what each input leads")
        unused = "learning_rate" if self.solver == "ocp" else "convergence_weight"
        if getattr(self, unused) != options(self)[unused].default:
            raise SettingError(f"solver {self.solver!r} cannot honour {unused}: remove it, or change solver")
