"""Algorithm 1 of the paper in plain NumPy, to be read beside it. Numbers in brackets are its equations.

This is the algorithm as printed, but for the misprints that docs/paper.md lists. It loses control as its pool
fills with closed-loop samples, so a `Controller` runs `method.py`, which the tests compare with this.

Samples run along the last axis: x is (n, samples), and u is (m, samples).
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpc_ros.control.basis import Basis
from lpc_ros.control.solver import Solver
from lpc_ros.control.transitions import Array


@dataclass
class OnlineLPC:
    """Regulates a plant to the origin. Line 4's loop is the caller's: `act`, step the plant, `observe`.

    >>> from lpc_ros.control.solver import OCP
    >>> rng, one = np.random.default_rng(0), np.eye(1)
    >>> pool = deque([(x, u, x + u) for x, u in rng.uniform(-1, 1, (30, 2, 1))], maxlen=30)
    >>> phi, theta = Basis([(0, 0), (0, 1), (1, 1)]), Basis([(0,)])  # [x², x u, u²] and [x]
    >>> OnlineLPC(one, one, one, phi, theta, 10, OCP(0.1), pool, rng).act(np.ones(1)).round(3).tolist()
    [-0.618]
    """

    Q: Array  # U(x, u) = xᵀ Q x + uᵀ R u
    R: Array
    S: Array  # P(x) = xᵀ S x
    phi: Basis  # (20): the critic is Q^j(x, u) = W_c φ(x, u)
    theta: Basis  # (24): the actor is π_j(x) = W_a θ(x)
    N_p: int  # line 1: the horizon
    solver: Solver  # lines 1 and 2: `OCP` holds M, R_d and γ
    pool: deque[tuple[Array, Array, Array]]  # line 3: the points (x, u, x⁺), with η as its `maxlen`
    rng: np.random.Generator

    def act(self, x_k: Array) -> Array:
        """Lines 5 to 22: the input u_k (m,) for the state x_k (n,)."""
        x, u, x_next = (np.transpose(column) for column in zip(*self.pool, strict=True))
        U = _quadratic(self.Q, x) + _quadratic(self.R, u)
        W_c = self.rng.uniform(-1, 1, len(self.phi))  # line 5
        W_a = self.rng.uniform(-1, 1, (len(u), len(self.theta)))
        Q_next = _quadratic(self.S, x_next)  # Q^N_p = P
        for _j in reversed(range(self.N_p)):  # line 6
            W_c = self.fit_critic(W_c, x, u, U + Q_next)  # lines 7 to 13
            W_a = self.fit_actor(W_a, x, W_c)  # lines 14 to 20
            Q_next = W_c @ self.phi(np.vstack([x_next, W_a @ self.theta(x_next)]))  # Q^j(x⁺, π_j(x⁺))
        return W_a @ self.theta(x_k)  # line 22: u_k = π_0(x_k)

    def observe(self, x_k: Array, u_k: Array, x_next: Array) -> None:
        """Lines 23 and 24: add the data point. A full deque deletes its oldest."""
        self.pool.append((x_k, u_k, x_next))

    def fit_critic(self, W_c: Array, x: Array, u: Array, Q_hat: Array) -> Array:
        """(22): minimise ξ_c = Σ e_c² over the pool, where Q̂ = U + Q^j+1 is the target."""
        phi = self.phi(np.vstack([x, u]))

        def gradient(W_c: Array) -> Array:
            e_c = Q_hat - W_c @ phi  # line 8: (21)
            return -2 * phi @ e_c

        return self.solver.minimise(gradient, 2 * phi @ phi.T, W_c).z  # lines 9 to 12: (23)

    def fit_actor(self, W_a: Array, x: Array, W_c: Array) -> Array:
        """(26): minimise ξ_a = Σ e_a² over the pool. The solver sees the rows of W_a end to end."""
        theta, inputs = self.theta(x), range(len(x), len(x) + len(W_a))

        def critic(w: Array, by: Sequence[int] = ()) -> Array:
            """Q^j(x, π(x)) for the actor's weights w, or its derivative by some of the inputs."""
            return W_c @ self.phi.derivative(np.vstack([x, w.reshape(W_a.shape) @ theta]), by)

        def gradient(w: Array) -> Array:
            e_a = critic(w)  # line 15: (25)
            return np.concatenate([2 * theta @ (e_a * critic(w, [a])) for a in inputs])

        def hessian(w: Array) -> Array:
            e_a, Q_u = critic(w), {a: critic(w, [a]) for a in inputs}
            in_u = [[Q_u[a] * Q_u[b] + e_a * critic(w, [a, b]) for b in inputs] for a in inputs]
            return np.block([[2 * theta * entry @ theta.T for entry in row] for row in in_u])

        solution = self.solver.minimise(gradient, hessian, W_a.ravel())  # lines 16 to 19: (27)
        return solution.z.reshape(W_a.shape)


def _quadratic(weight: Array, v: Array) -> Array:
    """vᵀ weight v for each sample."""
    return np.sum(v * (weight @ v), axis=0)
