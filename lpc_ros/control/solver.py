"""The OCP optimiser of equations (9), (23) and (27), and gradient descent, the paper's baseline."""

from __future__ import annotations

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dgesv

from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array

_identity = functools.cache(np.eye)


@dataclass(frozen=True)
class Solution:
    z: Array
    iterations: int
    converged: bool
    trace: Array | None = None  # (iterations + 1, d): the start and every iterate


@dataclass(frozen=True, eq=False, kw_only=True)
class Solver(ABC):
    """Iterates z ← z - step until the step is at most γ (`tolerance`), or M (`max_iterations`) times."""

    sums_loss: ClassVar[bool] = False  # whether it is given a loss summed over the samples, or their mean
    max_iterations: int = 100
    tolerance: float = 1e-5

    @abstractmethod
    def gains(self, hessian: Array) -> Iterator[Array]:
        """For iterations 0, 1, 2, ...: the matrix that takes the gradient to the step."""

    def minimise(
        self,
        gradient: Callable[[Array], Array],
        hessian: Callable[[Array], Array] | Array,
        start: ArrayLike,
        trace: bool = False,
    ) -> Solution:
        """Minimise the loss with this gradient (d,) and Hessian (d, d). A constant Hessian is factored once.

        >>> OCP(0.1).minimise(lambda z: 2 * (z - 3), np.array([[2.0]]), [0.0]).z.round(6).tolist()
        [3.0]
        """
        z = np.array(start, dtype=float)
        if callable(hessian):
            gains: Iterator[Array] = (
                next(itertools.islice(self.gains(hessian(z)), i, None)) for i in itertools.count()
            )
        else:
            gains = self.gains(hessian)
        path, size = [z], math.inf
        for gain in itertools.islice(gains, self.max_iterations):
            step = gain.dot(gradient(z))
            z = z - step
            path.append(z)
            size = math.sqrt(step.dot(step))
            if not self.tolerance < size < math.inf:
                break
        return Solution(z, len(path) - 1, size <= self.tolerance, np.array(path) if trace else None)


@dataclass(frozen=True, eq=False)
class OCP(Solver):
    """The paper's optimiser. R_d (`convergence_weight`) is a positive number or positive definite matrix."""

    sums_loss = True
    convergence_weight: Any = 0.1

    def __post_init__(self) -> None:
        r_d = np.array(self.convergence_weight, dtype=float, ndmin=2)
        if not (np.array_equal(r_d, r_d.T) and np.isfinite(r_d).all() and np.linalg.eigvalsh(r_d)[0] > 0):
            raise ValueError(
                f"convergence_weight is {self.convergence_weight!r}; "
                "expected a positive number or a symmetric positive definite matrix"
            )

    def gains(self, hessian: Array) -> Iterator[Array]:
        """(23) and (27): ĝ_0 = α L', ĝ_i = α L' + β ĝ_i-1, with α = (R_d + L'')⁻¹ and β = α R_d."""
        identity = _identity(len(hessian))
        r_d = identity.dot(self.convergence_weight)
        *_, alpha, singular = dgesv(r_d + hessian, identity)
        if singular:
            raise ZeroDivisionError("the Hessian's negative curvature cancels R_d; raise convergence_weight")
        gain, beta = alpha, alpha.dot(r_d)
        while True:
            yield gain
            gain = alpha + beta.dot(gain)

    def remainder(self, curvature: Any, iterations: Any) -> Any:
        """The share of the first error that is left along an eigenvector of a constant Hessian.

        By Theorem 1, iteration i multiplies the error by β^(i + 1). R_d must be a number.
        """
        beta = self.convergence_weight / (self.convergence_weight + curvature)
        return beta ** (iterations * (iterations + 1) // 2)


@dataclass(frozen=True, eq=False)
class GradientDescent(Solver):
    """Steps of `learning_rate` times the gradient."""

    learning_rate: float = 0.05

    def gains(self, hessian: Array) -> Iterator[Array]:
        return itertools.repeat(self.learning_rate * np.eye(len(hessian)))


def make_solver(settings: Settings) -> Solver:
    limit, tolerance = settings.max_iterations, settings.tolerance
    if settings.solver == "ocp":
        return OCP(settings.convergence_weight, max_iterations=limit or 100, tolerance=tolerance)
    return GradientDescent(settings.learning_rate, max_iterations=limit or 10000, tolerance=tolerance)
