"""The input that holds a reference, which `offset_free` does not charge for.

With the model linearised at [u, x], and v = [δu, δx] in half-ranges of the data, it minimises

    |drift + G v|²  +  (δx - δr)ᵀ Q (δx - δr)  +  RIDGE |v|²

where drift + G v is the state's change per tick, in typical steps. The weights are so far apart that they
act as priorities: stand still, then be near the reference, then move little. The answer is exact once the
plant has settled at [u, x].
"""

cdef double NEARNESS = 1e-3  # the trace of Q
cdef double RIDGE = 1e-11
cdef double ROUNDING = 1e-14  # share added to the diagonal, so that rounding leaves the system definite


@cython.final
cdef class SteadyState:
    """Q is `state_weight` (n, n), scaled. The input moves from u by at most its range in the data."""

    # Settings
    cdef Dynamics dynamics
    cdef int n, m
    cdef double[::1] step_size
    cdef double[:, ::1] Q

    # The solution: the window at which it holds, and δu = du + du_dr δr
    cdef double[::1] z, du
    cdef double[:, ::1] du_dr

    # Workspace
    cdef double[::1] drift, gradient, dr
    cdef double[:, ::1] fz, G, hessian, root, inverse

    def __init__(self, model, state_weight):
        self.dynamics = Dynamics(model)
        self.n, self.m = n, m = self.dynamics.n, self.dynamics.m
        scale = model.features.half_range[m:]
        weight = np.broadcast_to(state_weight, (n, n))
        weight = weight / max(np.abs(weight).max(), 1e-300) * scale * scale[:, None]
        self.Q = np.ascontiguousarray(NEARNESS * weight / max(weight.trace(), 1e-300))
        self.step_size = model.step_size
        self.z, self.fz = np.zeros(self.dynamics.window), np.zeros((n, self.dynamics.window))
        self.du, self.du_dr = np.zeros(m), np.zeros((m, n))
        self.drift, self.dr = np.zeros((2, n))
        self.G, self.gradient, self.inverse = np.zeros((n, m + n)), np.zeros(m + n), np.zeros((m, m + n))
        self.hessian, self.root = np.zeros((2, m + n, m + n))

    def solve(self, const double[::1] u, const double[::1] x):
        """The input (m,) that holds the state nearest to x, by the model at [u, x]."""
        cdef double[::1] out = np.empty(self.m)
        if u.shape[0] != self.m or x.shape[0] != self.n:
            raise ValueError(f"expected {self.m} inputs and {self.n} states")
        self.linearise(&u[0], &x[0])
        self.holding_input(&x[0], &out[0])
        return out.base

    cdef void linearise(self, const double* u, const double* x) nogil:
        """Solve at [u, x] for any reference: δu = du + du_dr δr."""
        cdef int n = self.n, m = self.m, width = m + n, lags = self.dynamics.window // width, i, c, lag
        cdef Matrix G = view(self.G), root = view(self.root), inverse = view(self.inverse)
        for lag in range(lags):
            memcpy(&self.z[lag * width], u, m * sizeof(double))
            memcpy(&self.z[lag * width + m], x, n * sizeof(double))
        self.dynamics.linearise(&self.z[0], &self.drift[0], view(self.fz))
        memset(G.data, 0, n * width * sizeof(double))
        for i in range(n):
            self.drift[i] = (self.drift[i] - x[i]) / self.step_size[i]
            self.fz[i, m + i] -= 1
            for lag in range(lags):
                axpy(width, 1, &self.fz[i, lag * width], &self.G[i, 0])
            for c in range(width):
                self.G[i, c] /= self.dynamics.gain[c] * self.step_size[i]
        multiply(T(G), G, view(self.hessian))
        multiply(T(G), dense(&self.drift[0], n, 1), dense(&self.gradient[0], width, 1))
        for c in range(width):
            self.hessian[c, c] += RIDGE + ROUNDING * self.hessian[c, c]
        for i in range(n):
            axpy(n, 1, &self.Q[i, 0], &self.hessian[m + i, m])
        inverse_root(width, &self.hessian[0, 0], width, root.data)
        multiply(T(block(root, 0, 0, width, m)), root, inverse)  # only the inputs' rows of the inverse
        multiply_add(-1, inverse, dense(&self.gradient[0], width, 1), 0, dense(&self.du[0], m, 1))
        multiply(block(inverse, 0, m, m, n), view(self.Q), view(self.du_dr))

    cdef void holding_input(self, const double* reference, double* out) nogil:
        cdef int n = self.n, m = self.m, i
        cdef double du
        for i in range(n):
            self.dr[i] = reference[i] - self.z[m + i]
        for i in range(self.dynamics.angles.shape[0]):
            self.dr[self.dynamics.angles[i]] = wrap(self.dr[self.dynamics.angles[i]])
        for i in range(n):
            self.dr[i] *= self.dynamics.gain[m + i]
        for i in range(m):
            du = self.du[i] + dot(n, &self.du_dr[i, 0], &self.dr[0])
            out[i] = self.z[i] + clip(du, -2, 2) / self.dynamics.gain[i]
