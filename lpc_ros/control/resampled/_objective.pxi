"""The cost l_j of each stage, at a row z = [u_j, x_j, u_j-1, ...] of a path. It is the sum of

    tracking    (x - r)ᵀ Q (x - r) + (u - h)ᵀ R (u - h), or (x - r)ᵀ S (x - r) alone at the last stage
    moving      Δ(u - h)ᵀ W Δ(u - h), where Δ is the change from the stage before: move suppression
    caution     (v - v̄)ᵀ C (v - v̄), where v holds the row's inputs and v̄ those of the tick's first guess
    limits      stiffness · (how far each state is past its limit)², from stage 1 on

h is the input that holds the reference under `offset_free`, and otherwise 0. Caution is what leaving the last
plan is expected to cost because the inputs' effect is uncertain: C = Σ_i importance_i cov(∂x_i⁺/∂v).

An expansion is l(z + δ) = l + 2 lzᵀ δ + δᵀ lzz δ, so lz and lzz are half of the derivatives.
"""


@cython.final
cdef class Objective:
    """For `horizon` stages and rows of `d` entries. Moves cost nothing unless a row reaches back to u_j-1."""

    # Settings
    cdef int n, m, d, horizon
    cdef bint on_move, on_state
    cdef SteadyState steady
    cdef int[::1] angles, inputs  # `inputs` are the places in a row of u_j, u_j-1, ...
    cdef double[::1] gain, input_min, input_max, state_min, state_max, stiffness
    cdef double[:, ::1] Q, R, S
    cdef double[:, :, ::1] covariance

    # This tick's problem. Row j + 1 of `reference` and `holding` is for stage j, and row 0 for the last tick
    cdef double[:, ::1] reference, holding, guess, W, C, lzz
    cdef double[:, ::1] active  # for each stage and state, the limit that it is penalised about, or NaN
    cdef readonly bint crossed  # whether there is any

    # Workspace
    cdef double[::1] residual, weighted

    def __init__(self, model, cost, limits, stiffness, int horizon, int d, bint offset_free):
        features = model.features
        self.n, self.m = n, m = features.n, features.m
        if horizon < 1 or d < max(features.window, (n + 2 * m) * limits.on_step):
            raise ValueError("the rows are too short for the model, or there are none")
        self.horizon, self.d, self.on_move, self.on_state = horizon, d, d >= n + 2 * m, limits.on_state
        self.steady = SteadyState(model, cost.Q) if offset_free else None
        self.angles, self.gain = features.angles.astype(np.intc), features.gain
        self.covariance = model.covariance
        self.inputs = np.flatnonzero(features.roles()[0]).astype(np.intc)
        self.Q, self.S = np.zeros((2, n, n)) + [cost.Q, cost.S]
        self.R, self.W = np.zeros((2, m, m)) + [cost.R, cost.W]
        self.input_min, self.input_max = np.zeros((2, m)) + [limits.input_min, limits.input_max]
        self.state_min, self.state_max = np.zeros((2, n)) + [limits.state_min, limits.state_max]
        self.stiffness, self.active = np.zeros(n) + stiffness, np.full((horizon + 1, n), NAN)
        self.reference, self.holding = np.zeros((horizon + 2, n)), np.zeros((horizon + 1, m))
        self.guess, self.lzz = np.zeros((horizon + 1, d)), np.zeros((d, d))
        self.C = np.zeros((len(self.inputs), len(self.inputs)))
        self.residual, self.weighted = np.zeros((2, d))

    def weigh(self, const double[:, ::1] W, const double[::1] importance):
        """Set W (m, m), and C from the model's covariance now and the cost (n,) of an error in each state."""
        cdef int n = self.n, m = self.m, count = self.inputs.shape[0], before = m + n, i, a, b
        cdef int* inputs = &self.inputs[0]
        cdef Matrix lzz = view(self.lzz), moves = view(self.W)
        if not (W.shape[0] == W.shape[1] == m and importance.shape[0] == n):
            raise ValueError(f"expected weights for {m} inputs and {n} states")
        memcpy(moves.data, &W[0, 0], m * m * sizeof(double))
        memset(&self.C[0, 0], 0, count * count * sizeof(double))
        memset(lzz.data, 0, self.d * self.d * sizeof(double))
        for i in range(n):
            for a in range(count):
                for b in range(count):
                    self.C[a, b] += importance[i] * self.covariance[i, inputs[a], inputs[b]]
        for a in range(count):
            for b in range(count):
                self.C[a, b] *= self.gain[inputs[a]] * self.gain[inputs[b]]
                self.lzz[inputs[a], inputs[b]] = self.C[a, b]
        add(1, view(self.R), block(lzz, 0, 0, m, m))
        add(1, view(self.Q), block(lzz, m, m, n, n))
        if self.on_move:
            for a in range(2):  # u_j, then u_j-1
                for b in range(2):
                    add(1 if a == b else -1, moves, block(lzz, a * before, b * before, m, m))

    cdef void aim(self, const double* reference, bint warm) nogil:
        """Take the reference (horizon + 1, n). Unless `warm`, it was the same a tick ago."""
        cdef const double* before = reference
        if warm:
            before = &self.reference[1, 0]
        memcpy(&self.reference[0, 0], before, self.n * sizeof(double))
        memcpy(&self.reference[1, 0], reference, (self.horizon + 1) * self.n * sizeof(double))

    cdef void start(self, Matrix path) nogil:
        """Take the tick's first guess of the path, and find its active limits and the holding inputs."""
        cdef int m = self.m, last = self.horizon, j, i
        cdef double* mean = &self.residual[0]
        copy(path, view(self.guess))
        if self.on_state:
            self.update_active(path, path, False)
        if self.steady is None:
            return
        # At the mean input, because the last ones just follow the target and would confirm a wrong one.
        memset(mean, 0, m * sizeof(double))
        for j in range(last):
            axpy(m, 1.0 / last, row(path, j), mean)
        self.steady.linearise(mean, row(path, last - 1) + m)
        for j in range(last + 1):
            self.steady.holding_input(&self.reference[j, 0], &self.holding[j, 0])
            for i in range(m):
                self.holding[j, i] = clip(self.holding[j, i], self.input_min[i], self.input_max[i])

    cdef void error(self, int j, const double* x, double* e) nogil:
        """e = x - r at stage j, with angles taken the short way round."""
        cdef int i
        for i in range(self.n):
            e[i] = x[i] - self.reference[j + 1, i]
        for i in range(self.angles.shape[0]):
            e[self.angles[i]] = wrap(e[self.angles[i]])

    cdef double cost(self, int j, const double* z) nogil:
        cdef double l = self.tracking(j, z, NULL), excess
        cdef int i
        if j < self.horizon:
            l += self.moving(j, z, NULL) + self.caution(j, z, NULL)
        for i in range(self.n if self.on_state and j > 0 else 0):
            excess = z[self.m + i] - clip(z[self.m + i], self.state_min[i], self.state_max[i])
            l += self.stiffness[i] * excess * excess
        return l

    cdef double expand(self, int j, const double* z, double* lz, Matrix lzz) nogil:
        """Returns l, and sets lz (d,) and lzz (d, d). The limits that count here are the active ones."""
        cdef int m = self.m, i
        cdef double l, stiffness, excess
        memset(lz, 0, self.d * sizeof(double))
        l = self.tracking(j, z, lz)
        if j < self.horizon:
            l += self.moving(j, z, lz) + self.caution(j, z, lz)
            memcpy(lzz.data, &self.lzz[0, 0], self.d * self.d * sizeof(double))
        else:
            memset(lzz.data, 0, self.d * self.d * sizeof(double))
            copy(view(self.S), block(lzz, m, m, self.n, self.n))
        for i in range(self.n if self.on_state else 0):
            if not isnan(self.active[j, i]):
                stiffness, excess = self.stiffness[i], z[m + i] - self.active[j, i]
                l += stiffness * excess * excess
                lz[m + i] += stiffness * excess
                row(lzz, m + i)[m + i] += stiffness
        return l

    # Each of the next three returns its term, and adds its share to lz unless that is NULL.

    cdef double tracking(self, int j, const double* z, double* lz) nogil:
        cdef int m = self.m, i
        cdef double* residual = &self.residual[0]
        cdef double* weighted = &self.weighted[0]
        cdef bint last = j == self.horizon
        cdef double l
        for i in range(m):
            residual[i] = 0 if last else z[i] - self.holding[j + 1, i]
        self.error(j, z + m, residual + m)
        l = quadratic(view(self.R), residual, weighted)
        l += quadratic(view(self.S) if last else view(self.Q), residual + m, weighted + m)
        if lz != NULL:
            axpy(m + self.n, 1, weighted, lz)
        return l

    cdef double moving(self, int j, const double* z, double* lz) nogil:
        cdef int m = self.m, before = m + self.n, i
        cdef double l
        if not self.on_move:
            return 0
        for i in range(m):
            self.residual[i] = z[i] - z[before + i] - (self.holding[j + 1, i] - self.holding[j, i])
        l = quadratic(view(self.W), &self.residual[0], &self.weighted[0])
        if lz != NULL:
            axpy(m, 1, &self.weighted[0], lz)
            axpy(m, -1, &self.weighted[0], lz + before)
        return l

    cdef double caution(self, int j, const double* z, double* lz) nogil:
        cdef int count = self.inputs.shape[0], a
        cdef double l
        for a in range(count):
            self.residual[a] = z[self.inputs[a]] - self.guess[j, self.inputs[a]]
        l = quadratic(view(self.C), &self.residual[0], &self.weighted[0])
        for a in range(count if lz != NULL else 0):
            lz[self.inputs[a]] += self.weighted[a]
        return l

    cdef double crossing(self, int i, double x) nogil:
        """The limit of state i that x is beyond, or NaN."""
        cdef double limit = clip(x, self.state_min[i], self.state_max[i])
        return NAN if limit == x else limit

    cdef bint update_active(self, Matrix path, Matrix ahead, bint keep) nogil:
        """Make active the limits that `path` crosses, else those that `ahead` does, else with `keep` those
        that were active. Returns whether that changed any."""
        cdef int j, i
        cdef double limit
        cdef bint changed = False
        self.crossed = False
        for j in range(1, self.horizon + 1):
            for i in range(self.n):
                limit = self.crossing(i, row(path, j)[self.m + i])
                if isnan(limit):
                    limit = self.crossing(i, row(ahead, j)[self.m + i])
                if isnan(limit) and keep:
                    limit = self.active[j, i]
                changed |= not (limit == self.active[j, i] or (isnan(limit) and isnan(self.active[j, i])))
                self.crossed |= not isnan(limit)
                self.active[j, i] = limit
        return changed


cdef inline double quadratic(Matrix weight, const double* v, double* weighted) nogil:
    """Returns vᵀ weight v for a symmetric weight, and sets `weighted` to weight v."""
    multiply(dense(v, 1, weight.rows), weight, dense(weighted, 1, weight.rows))
    return dot(weight.rows, v, weighted)
