"""One stage's actor: the affine policy that minimises a quadratic critic inside a box of inputs.

The critic's m rows are [Q_uu, Q_us, Q_u], and without limits the actor is [K, k] = -Q_uu⁻¹ [Q_us, Q_u].
The box is that of control-limited DDP (Tassa, Mansard and Todorov, 2014), and the paper's solver stands in
for the inverse.
"""

from libc.math cimport fabs, fmax, sqrt
from libc.string cimport memcpy, memset

from lpc_ros.control._linalg cimport axpy, clip, dot
from lpc_ros.control._ocp cimport multiply, ocp_gains, ocp_step

import numpy as np


cdef class Actor:
    """Fits u = [K, k] [s, 1], for m inputs and `columns` = len(s) + 1.

    `rate` is R_d for OCP, as a multiple of the input weight `effort`, and otherwise the learning rate. The
    solver stops at a step of `tolerance`, or after `max_iterations`. The box is `lower` ≤ u ≤ `upper`. Where
    `follows` is set, that limit moves with the input before.
    """

    def __init__(self, int m, int columns, bint ocp, double rate, int max_iterations, double tolerance):
        if m < 1 or columns < 1:
            raise ValueError("an actor needs at least one input and one column")
        self.m, self.columns, self.ocp = m, columns, ocp
        self.rate, self.max_iterations, self.tolerance = rate, max_iterations, tolerance
        self.lower, self.upper, self.u, self.scale = np.zeros((4, m))
        self.free, self.side = np.zeros((2, m), np.intc)
        self.follows = np.zeros((2, m), np.uint8)
        self.effort, self.Q_uu, self.inverse, self.R_d, self.alpha = np.zeros((5, m, m))
        self.beta, self.gradient, self.step = np.zeros((3, m, m))
        self.spare = np.zeros((2 * m, m))
        self.Q_us, self.K = np.zeros((2, m, columns))

    def minimise(self, critic, effort, lower, upper):
        """[K, k] for the critic's m rows, on its own."""
        rows, actor = np.zeros((self.m, self.m + self.columns)), np.zeros((self.m, self.columns))
        rows[:], self.effort.base[:], self.lower.base[:], self.upper.base[:] = critic, effort, lower, upper
        cdef double[:, ::1] given = rows, found = actor
        self.follows.base[:] = self.iterations = 0
        self.fit(&given[0, 0], given.shape[1], 0, &found[0, 0])
        return actor

    cdef bint fit(self, double* critic, int ld, int previous, double* actor) nogil:
        """An active-set method: an input that rests on a limit follows it, and the others make up for it.

        `previous` is where the input before starts in s. Returns whether the box shaped the actor.
        """
        cdef int m = self.m, columns = self.columns, last = columns - 1, i, _
        cdef double wanted
        cdef bint limited = False
        memset(&self.side[0], 0, m * sizeof(int))
        self.fit_free(critic, ld, actor)
        for i in range(m):
            wanted = actor[i * columns + last]
            self.u[i] = clip(wanted, self.lower[i], self.upper[i])
            self.side[i] = (wanted > self.upper[i]) - (wanted < self.lower[i])
            limited |= self.side[i] != 0
        if not limited:
            return False
        for _ in range(4 * m):  # an inexact solver could cycle, and `u` is within the box at every round
            self.fix_active(previous, actor)
            self.fit_free(critic, ld, actor)
            if not self.step_to_limit(actor) and not self.release(critic, ld):
                break
        for i in range(m):
            actor[i * columns + last] = self.u[i]
        return True

    cdef void fix_active(self, int previous, double* actor) nogil:
        """Clear the actor, and put each input of the active set on its limit."""
        cdef int columns = self.columns, i
        memset(actor, 0, self.m * columns * sizeof(double))
        for i in range(self.m):
            if self.side[i]:
                actor[(i + 1) * columns - 1] = self.upper[i] if self.side[i] > 0 else self.lower[i]
                if self.follows[<int>(self.side[i] > 0), i]:
                    actor[i * columns + previous + i] = 1

    cdef bint step_to_limit(self, double* actor) nogil:
        """Move `u` toward the actor's k. Returns whether a limit blocked it, and so became active."""
        cdef int columns = self.columns, blocking = -1, i
        cdef double* k = actor + columns - 1
        cdef double allowed, room, length = 1
        for i in range(self.m):
            allowed = clip(k[i * columns], self.lower[i], self.upper[i])
            if allowed != k[i * columns]:
                room = (allowed - self.u[i]) / (k[i * columns] - self.u[i])
                if room < length:
                    blocking, length = i, room
        if blocking >= 0:
            self.side[blocking] = 1 if k[blocking * columns] > self.u[blocking] else -1
        for i in range(self.m):
            self.u[i] += length * (k[i * columns] - self.u[i])
        return blocking >= 0

    cdef bint release(self, double* critic, int ld) nogil:
        """Free the input with the most negative Lagrange multiplier at `u`. Returns whether there was one."""
        cdef int m = self.m, released = -1, i
        cdef double multiplier, least = 0
        for i in range(m):
            multiplier = -self.side[i] * (
                dot(m, critic + i * ld, &self.u[0]) + critic[i * ld + m + self.columns - 1]
            )
            if multiplier < least and self.lower[i] < self.upper[i]:
                released, least = i, multiplier
        if released >= 0:
            self.side[released] = 0
        return released >= 0

    cdef void fit_free(self, double* critic, int ld, double* actor) nogil:
        """Fit the actor's rows of the inputs that are on no limit, given the other rows."""
        cdef int columns = self.columns, size = 0, a, b, i
        cdef double* Q_uu = &self.Q_uu[0, 0]
        cdef double* R_d = &self.R_d[0, 0]
        cdef double* inverse = &self.inverse[0, 0]
        for i in range(self.m):
            if self.side[i] == 0:
                self.free[size], self.scale[size] = i, 1 / sqrt(critic[i * ld + i])
                size += 1
        if size == 0:
            return
        for a in range(size):
            i = self.free[a]
            memcpy(&self.Q_us[a, 0], critic + i * ld + self.m, columns * sizeof(double))
            for b in range(self.m):
                if self.side[b]:
                    axpy(columns, critic[i * ld + b], actor + b * columns, &self.Q_us[a, 0])
            for b in range(size):  # at unit diagonal, so that γ means the same in any units
                Q_uu[a * size + b] = critic[i * ld + self.free[b]] * self.scale[a] * self.scale[b]
                R_d[a * size + b] = self.rate * self.effort[i, self.free[b]] * self.scale[a] * self.scale[b]
        self.iterations += self.invert(size, Q_uu, R_d, inverse)
        for a in range(size):
            for b in range(size):
                inverse[a * size + b] *= self.scale[a] * self.scale[b]
        multiply(size, columns, -1, inverse, &self.Q_us[0, 0], 0, &self.K[0, 0])
        for a in range(size):
            memcpy(actor + self.free[a] * columns, &self.K[a, 0], columns * sizeof(double))

    cdef int invert(self, int size, double* Q_uu, double* R_d, double* inverse) nogil:
        """Run the solver on every unit gradient at once, and return its iterations.

        The sum of its steps is `inverse`, which tends to Q_uu⁻¹.
        """
        cdef int count = size * size, done = 0, stride = 1, a
        cdef double* alpha = &self.alpha[0, 0]
        cdef double* beta = &self.beta[0, 0]
        cdef double* gradient = &self.gradient[0, 0]
        cdef double* step = &self.step[0, 0]
        memset(inverse, 0, count * sizeof(double))
        memset(gradient, 0, count * sizeof(double))
        for a in range(size):
            gradient[a * size + a] = 1
        if self.ocp:
            ocp_gains(size, Q_uu, R_d, alpha, beta)
        else:  # the learning rate is relative to a bound on the strongest curvature
            memset(alpha, 0, count * sizeof(double))
            axpy(count, self.rate / infinity_norm(size, Q_uu), gradient, alpha)
        while True:
            if self.ocp:
                ocp_step(size, size, done, alpha, beta, gradient, step, &self.spare[0, 0])
            else:  # all its iterations are alike, so those done so far can be repeated in one stride
                stride = done if 1 < done <= self.max_iterations // 2 else 1
                multiply(size, size, 1, inverse if stride > 1 else alpha, gradient, 0, step)
            axpy(count, 1, step, inverse)
            multiply(size, size, -1, Q_uu, step, 1, gradient)
            done += stride
            if done >= self.max_iterations or not sqrt(dot(count, step, step)) > self.tolerance * stride:
                return done


cdef inline double infinity_norm(int size, const double* A) nogil:
    cdef double largest = 0, total
    cdef int a, b
    for a in range(size):
        total = 0
        for b in range(size):
            total += fabs(A[a * size + b])
        largest = fmax(largest, total)
    return largest
