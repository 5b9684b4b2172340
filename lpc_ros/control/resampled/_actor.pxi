"""One stage's actor: the affine policy δu = k + K δx that minimises a quadratic critic in a box of inputs.

Without limits, k = -Quu⁻¹ Qu and K = -Quu⁻¹ Qux. The box is that of control-limited DDP (Tassa, Mansard and
Todorov, 2014), and the paper's solver stands in for the inverse.
"""


@cython.final
cdef class Actor:
    """Fits k (m,) and K (m, states), for the input weight `effort` (m, m).

    `rate` is R_d for OCP, as a multiple of `effort`, and otherwise the learning rate. The solver stops at a
    step of `tolerance`, or after `max_iterations`. The box is `lower` ≤ δu ≤ `upper`. Where `follows` is not
    negative, that limit moves with this entry of δx.
    """

    # Settings, and the box that the caller poses
    cdef int m, states, max_iterations
    cdef bint ocp
    cdef double rate, tolerance
    cdef double[:, ::1] effort
    cdef double[::1] lower, upper
    cdef int[:, ::1] follows  # (2, m): of the lower and of the upper limits
    cdef public long iterations  # summed until the caller resets it

    # The active-set method's iterate: a feasible input, and for each entry -1 or 1 on a limit, or 0
    cdef double[::1] u
    cdef int[::1] side

    # Workspace of `fit_free`, over the free inputs alone. `slopes` is [Qux, Qu], and `gains` is [K, k]
    cdef int[::1] free
    cdef double[::1] scale
    cdef double[:, ::1] hessian, R_d, inverse, slopes, gains

    # Workspace of `invert`
    cdef double[:, ::1] alpha, beta, gradient, step, spare

    def __init__(self, effort, int states, bint ocp, double rate, int max_iterations, double tolerance):
        self.m = m = len(effort)
        if m < 1 or states < 1:
            raise ValueError("an actor needs at least one input and one state")
        self.states, self.ocp, self.effort = states, ocp, np.zeros((m, m)) + effort
        self.rate, self.max_iterations, self.tolerance = rate, max_iterations, tolerance
        self.lower, self.upper, self.u, self.scale = np.zeros((4, m))
        self.free, self.side = np.zeros((2, m), np.intc)
        self.follows = np.full((2, m), -1, np.intc)
        self.hessian, self.inverse, self.R_d = np.zeros((3, m, m))
        self.alpha, self.beta, self.gradient, self.step = np.zeros((4, m, m))
        self.spare = np.zeros((2 * m, m))
        self.slopes, self.gains = np.zeros((2, m, states + 1))

    def minimise(self, Quu, Qux, Qu, lower, upper):
        """K and k for one critic, on its own."""
        cdef int m = self.m
        cdef double[:, ::1] Quz = np.zeros((m, m + self.states)) + np.hstack([Quu, Qux])
        cdef double[:, ::1] K = np.zeros((m, self.states))
        cdef double[::1] gradient = np.zeros(m) + Qu, k = np.zeros(m)
        self.lower.base[:], self.upper.base[:], self.follows.base[:], self.iterations = lower, upper, -1, 0
        self.fit(view(Quz), &gradient[0], view(K), &k[0])
        return K.base, k.base

    cdef bint fit(self, Matrix Quz, const double* Qu, Matrix K, double* k) nogil:
        """An active-set method: an input that rests on a limit follows it, and the others make up for it.

        Quz is [Quu, Qux]. Returns whether the box shaped the actor.
        """
        cdef int m = self.m, i, _
        cdef bint limited = False
        memset(&self.side[0], 0, m * sizeof(int))
        self.fit_free(Quz, Qu, K, k)
        for i in range(m):
            self.u[i] = clip(k[i], self.lower[i], self.upper[i])
            self.side[i] = (k[i] > self.upper[i]) - (k[i] < self.lower[i])
            limited |= self.side[i] != 0
        if not limited:
            return False
        for _ in range(4 * m):  # an inexact solver could cycle, and `u` is within the box at every round
            self.fix_active(K, k)
            self.fit_free(Quz, Qu, K, k)
            if not self.step_to_limit(k) and not self.release(Quz, Qu):
                break
        memcpy(k, &self.u[0], m * sizeof(double))
        return True

    cdef void fix_active(self, Matrix K, double* k) nogil:
        """Put each input of the active set on its limit."""
        cdef int i, followed
        for i in range(self.m):
            if self.side[i]:
                k[i] = self.upper[i] if self.side[i] > 0 else self.lower[i]
                memset(row(K, i), 0, self.states * sizeof(double))
                followed = self.follows[<int>(self.side[i] > 0), i]
                if followed >= 0:
                    row(K, i)[followed] = 1

    cdef bint step_to_limit(self, const double* k) nogil:
        """Move `u` toward k. Returns whether a limit blocked it, and so became active."""
        cdef int blocking = -1, i
        cdef double allowed, room, length = 1
        for i in range(self.m):
            allowed = clip(k[i], self.lower[i], self.upper[i])
            if allowed != k[i]:
                room = (allowed - self.u[i]) / (k[i] - self.u[i])
                if room < length:
                    blocking, length = i, room
        if blocking >= 0:
            self.side[blocking] = 1 if k[blocking] > self.u[blocking] else -1
        for i in range(self.m):
            self.u[i] += length * (k[i] - self.u[i])
        return blocking >= 0

    cdef bint release(self, Matrix Quz, const double* Qu) nogil:
        """Free the input with the most negative Lagrange multiplier at `u`. Returns whether there was one."""
        cdef int released = -1, i
        cdef double multiplier, least = 0
        for i in range(self.m):
            multiplier = -self.side[i] * (dot(self.m, row(Quz, i), &self.u[0]) + Qu[i])
            if multiplier < least and self.lower[i] < self.upper[i]:
                released, least = i, multiplier
        if released >= 0:
            self.side[released] = 0
        return released >= 0

    cdef void fit_free(self, Matrix Quz, const double* Qu, Matrix K, double* k) nogil:
        """Fit the rows of K and k of the inputs that are on no limit, given the other rows."""
        cdef int states = self.states, size = 0, a, b, i
        cdef double* hessian = &self.hessian[0, 0]
        cdef double* R_d = &self.R_d[0, 0]
        cdef double* inverse = &self.inverse[0, 0]
        for i in range(self.m):
            if self.side[i] == 0:
                self.free[size], self.scale[size] = i, 1 / sqrt(row(Quz, i)[i])
                size += 1
        if size == 0:
            return
        for a in range(size):
            i = self.free[a]
            memcpy(&self.slopes[a, 0], row(Quz, i) + self.m, states * sizeof(double))
            self.slopes[a, states] = Qu[i]
            for b in range(self.m):
                if self.side[b]:
                    axpy(states, row(Quz, i)[b], row(K, b), &self.slopes[a, 0])
                    self.slopes[a, states] += row(Quz, i)[b] * k[b]
            for b in range(size):  # at unit diagonal, so that γ means the same in any units
                hessian[a * size + b] = row(Quz, i)[self.free[b]] * self.scale[a] * self.scale[b]
                R_d[a * size + b] = self.rate * self.effort[i, self.free[b]] * self.scale[a] * self.scale[b]
        if size == 1:  # spelled out, so that the compiler makes a copy without loops
            self.iterations += self.invert(1, hessian, R_d, inverse)
        else:
            self.iterations += self.invert(size, hessian, R_d, inverse)
        for a in range(size):
            for b in range(size):
                inverse[a * size + b] *= -self.scale[a] * self.scale[b]
        multiply(
            dense(inverse, size, size),
            block(view(self.slopes), 0, 0, size, states + 1),
            block(view(self.gains), 0, 0, size, states + 1),
        )
        for a in range(size):
            memcpy(row(K, self.free[a]), &self.gains[a, 0], states * sizeof(double))
            k[self.free[a]] = self.gains[a, states]

    cdef int invert(self, int size, double* Quu, double* R_d, double* inverse) nogil:
        """Run the solver on every unit gradient at once, and return its iterations.

        The sum of its steps is `inverse`, which tends to Quu⁻¹.
        """
        cdef int count = size * size, done = 0, stride = 1, a
        cdef double* alpha = &self.alpha[0, 0]
        cdef double* beta = &self.beta[0, 0]
        cdef double* gradient = &self.gradient[0, 0]
        cdef double* step = &self.step[0, 0]
        cdef double* gain
        memset(inverse, 0, count * sizeof(double))
        memset(gradient, 0, count * sizeof(double))
        for a in range(size):
            gradient[a * size + a] = 1
        if self.ocp:
            ocp_gains(size, Quu, R_d, alpha, beta)
        else:  # the learning rate is relative to a bound on the strongest curvature
            memset(alpha, 0, count * sizeof(double))
            axpy(count, self.rate / infinity_norm(size, Quu), gradient, alpha)
        while True:
            if self.ocp:
                ocp_step(size, size, done, alpha, beta, gradient, step, &self.spare[0, 0])
            else:  # all its iterations are alike, so those done so far can be repeated in one stride
                stride = done if 1 < done <= self.max_iterations // 2 else 1
                gain = inverse if stride > 1 else alpha
                multiply(dense(gain, size, size), dense(gradient, size, size), dense(step, size, size))
            axpy(count, 1, step, inverse)
            multiply_add(-1, dense(Quu, size, size), dense(step, size, size), 1, dense(gradient, size, size))
            done += stride
            if done >= self.max_iterations or not dot(count, step, step) > (self.tolerance * stride) ** 2:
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
