"""The affine actor that minimises a quadratic critic inside a box of inputs."""

from __future__ import annotations

import numpy as np

from .solver import Solver
from .transitions import Array


def minimise_in_box(solver: Solver, critic: Array, low: Array, high: Array) -> tuple[Array, Array, int]:
    """Minimise [u, s, 1]ᵀ G [u, s, 1] over u in [low, high], for s near 0.

    `critic` holds the m rows of G that belong to u. Returns the actor K of u = K [s, 1]; for each input -1,
    0 or 1 as it rests on its low limit, on none or on its high one; and the solver's iterations. An input on
    a limit stays there, and the others make up for it: this is an active-set method, not a clip.
    """
    m = len(critic)
    hessian, coupling = critic[:, :m], critic[:, m:]
    gain, iterations = solver.linear_map(hessian)
    actor = -gain @ coupling
    u = np.minimum(np.maximum(actor[:, -1], low), high)
    side = np.sign(actor[:, -1] - u)
    if not side.any():
        return actor, side, iterations

    for _ in range(4 * m):
        free = np.flatnonzero(side == 0)
        actor = np.zeros_like(coupling)
        actor[:, -1] = u * np.abs(side)
        if len(free):
            gain, more = solver.linear_map(hessian[free][:, free])
            iterations += more
            actor[free] = -gain @ (coupling + hessian @ actor)[free]
            move = actor[:, -1] - u
            room = np.where(move, (np.where(move > 0, high, low) - u) / move, np.inf)
            first = room.argmin()
            u = u + min(room[first], 1.0) * move
            if room[first] < 1:
                side[first] = np.sign(move[first])
                continue
        pull_inward = side * (hessian @ u + coupling[:, -1]) * (low < high)
        if pull_inward.max() <= 0:
            break
        side[pull_inward.argmax()] = 0
    actor[:, -1] = u
    return actor, side, iterations
