"""The passes of control-limited differential dynamic programming (Tassa, Mansard and Todorov, 2014), in its
Gauss-Newton form, on a learned model. `planner.py` decides which pass to run, and when to stop.

A path is an array (horizon + 1, d) of rows z_j = [u_j, x_j, u_j-1, x_j-1, ...], which reach as far back as
`history` or the input's moves need. The state of DDP, which the subscript x stands for, is all of a row but
u_j. So the next state f(z_j) is the model's prediction, followed by the start of z_j.

With δ an offset from the path, a stage's critic is Q + 2 Qzᵀ δz + δzᵀ Qzz δz, and its value is
V + 2 Vxᵀ δx + δxᵀ Vxx δx. Qz is [Qu, Qx], and Qzz is [Quu, Qux; Quxᵀ, Qxx]. With the stage cost l, the next
stage's value V', and the gap g by which f(z_j) misses the path's next state:

    critic      Qzz = lzz + fzᵀ Vxx' fz        Qz = lz + fzᵀ (Vx' + Vxx' g)        Q = l + V'(g)
    actor       δu = k + K δx minimises the critic within the input limits
    value       Vxx = Qxx + Kᵀ Quu K + Kᵀ Qux + Quxᵀ K        Vx = Qx + Kᵀ (Quu k + Qu) + Quxᵀ k
                V = Q + kᵀ (Quu k + 2 Qu)
    rollout     u_j ← u_j + α k + K δx, within the limits, and then the model gives the next state

Only the symmetric part of a Hessian counts. So a term and its transpose are added as twice the term, and
only the rows that are read are made symmetric. Vxx takes the place of Qxx.
"""


@cython.final
cdef class DDP:
    """Keeps a path from tick to tick, and improves it for `objective`. `actor` holds the solver.

    `states` (horizon + 1, n) and `first_row` (d,) are of the path. A backward pass leaves `first_K` and
    `first_Quu` of stage 0, the diagonal `importance` (n,) of Vxx at stage 1, and whether any input was
    `limited`.
    """

    # Settings
    cdef Dynamics dynamics
    cdef Objective objective
    cdef Actor actor
    cdef int n, m, d, horizon
    cdef bint on_step
    cdef double jump_max
    cdef double[::1] step_max

    # The plan, and the cheapest and the second cheapest rollout since the backward pass
    cdef double[:, ::1] path, k, best, second_best
    cdef double[:, :, ::1] K
    cdef bint has_best
    cdef readonly bint limited
    cdef readonly object states, first_row, first_K, first_Quu, importance
    cdef double[:, ::1] states_out, Quu_out
    cdef double[::1] importance_out

    # The critic and the value of the stage that the backward pass has reached
    cdef double Q, V
    cdef double[::1] Qz, Vx
    cdef Matrix Qzz, Vxx
    cdef double[:, :, ::1] hessians  # where those two lie, for even and for odd stages

    # Workspace
    cdef double[::1] g, Vx_g, Quu_k, dx
    cdef double[:, ::1] fz, Vxx_fz, Quu_K, trial

    def __init__(self, model, limits, Objective objective not None, Actor actor not None, double jump_max):
        self.dynamics, self.objective, self.actor, self.jump_max = Dynamics(model), objective, actor, jump_max
        n, m, d, N = objective.n, objective.m, objective.d, objective.horizon
        self.n, self.m, self.d, self.horizon = n, m, d, N
        if (self.dynamics.n, self.dynamics.m, actor.m, actor.states) != (n, m, m, d - m) or (
            d < max(self.dynamics.window, (n + 2 * m) * limits.on_step)
        ):
            raise ValueError("the sizes of the model, the objective and the actor differ")
        self.on_step, self.step_max = limits.on_step, np.zeros(m) + limits.step_max
        self.path, self.best, self.second_best, self.trial = np.zeros((4, N + 1, d))
        self.k, self.K = np.zeros((N, m)), np.zeros((N, m, d - m))
        self.first_row, self.first_K = self.path.base[0], self.K.base[0]
        self.states_out = self.states = np.zeros((N + 1, n))
        self.Quu_out = self.first_Quu = np.zeros((m, m))
        self.importance_out = self.importance = np.zeros(n)
        self.Qz, self.hessians = np.zeros(d), np.zeros((2, d, d))
        self.Vx, self.Vx_g, self.dx = np.zeros((3, d - m))
        self.g, self.fz, self.Vxx_fz = np.zeros(n), np.zeros((n, d)), np.zeros((n, d))
        self.Quu_k, self.Quu_K = np.zeros(m), np.zeros((m, d - m))

    def start(self, const double[::1] x, const double[::1] past, const double[:, ::1] reference, bint warm):
        """Guess a path from x (n,), after the ticks [u_k-1, x_k-1, ...] of `past`.

        If `warm`, that is the last path, a tick on, unless x is `jump_max` half-ranges or more from it.
        Otherwise it is a straight line to the `reference` (horizon + 1, n).
        """
        cdef int n = self.n, m = self.m, kept = self.d - m - n, j
        if not (
            x.shape[0] == reference.shape[1] == n
            and reference.shape[0] == self.horizon + 1
            and past.shape[0] >= max(kept, m)
        ):
            raise ValueError("the problem's arrays do not fit the planner")
        self.objective.aim(&reference[0, 0], warm)
        if not (warm and self.move_on(&x[0])):
            self.draw_line(&x[0], &past[0])
        memcpy(&self.path[0, m], &x[0], n * sizeof(double))
        memcpy(&self.path[0, 0] + m + n, &past[0], kept * sizeof(double))
        for j in range(self.horizon):
            memcpy(&self.path[j + 1, 0] + m + n, &self.path[j, 0], kept * sizeof(double))
        self.objective.start(view(self.path))

    def backward(self):
        """Find a critic and an actor for each stage, last first. Returns the cost that they forecast."""
        cdef int m = self.m, size = self.d - m, i, j
        with nogil:
            self.limited = False
            self.V = self.expand_cost(self.horizon)
            memcpy(&self.Vx[0], &self.Qz[m], size * sizeof(double))
            self.Vxx = block(self.Qzz, m, m, size, size)
            for j in range(self.horizon - 1, -1, -1):
                for i in range(self.n if j == 0 else 0):
                    self.importance_out[i] = row(self.Vxx, i)[i]
                self.update_critic(j)
                self.update_actor(j)
                self.update_value(j)
            copy(block(self.Qzz, 0, 0, m, m), view(self.Quu_out))
            self.has_best = False
        return self.V

    def roll_out(self, double alpha, double bound, int shifted=0, double shift=0):
        """Follow the actors with the step length α, and with `shift` added to the input `shifted`.

        If the cost is below `bound`, this is now the best rollout. Returns that cost, or else infinity.
        """
        cdef int n = self.n, m = self.m, d = self.d, i, j
        cdef double cost = 0, u
        cdef double* z
        memcpy(&self.trial[0, 0], &self.path[0, 0], d * sizeof(double))
        for j in range(self.horizon + 1):
            z = &self.trial[j, 0]
            if j < self.horizon:
                for i in range(d - m):
                    self.dx[i] = z[m + i] - self.path[j, m + i]
                for i in range(m):
                    u = self.path[j, i] + alpha * self.k[j, i] + dot(d - m, &self.K[j, i, 0], &self.dx[0])
                    z[i] = self.allowed(i, u + shift * (i == shifted), z)
                self.dynamics.predict(z, z + d + m)
                memcpy(z + d + m + n, z, (d - m - n) * sizeof(double))
            cost += self.objective.cost(j, z)
            if not cost < bound:
                return INFINITY
        copy(view(self.best) if self.has_best else view(self.trial), view(self.second_best))
        copy(view(self.trial), view(self.best))
        self.has_best = True
        return cost

    def accept(self):
        """Make the best rollout the path, if there is one."""
        cdef int j, i, c
        if not self.has_best:
            return
        copy(view(self.best), view(self.path))
        copy(block(view(self.path), 0, self.m, self.horizon + 1, self.n), view(self.states_out))
        for i in range(self.dynamics.angles.shape[0]):
            c = self.dynamics.angles[i]
            for j in range(self.horizon + 1):
                self.states_out[j, c] = wrap(self.states_out[j, c])

    def update_active(self, bint keep):
        """Make active the state limits that the path crosses, and those that the second best rollout does,
        as its longer step shows what lies ahead. With `keep`, none is released. Returns whether any changed.
        """
        cdef Matrix path = view(self.path)
        return self.objective.update_active(path, view(self.second_best) if self.has_best else path, keep)

    def caution(self):
        """How much of the path's cost is caution."""
        cdef double total = 0
        cdef int j
        for j in range(self.horizon):
            total += self.objective.caution(j, &self.path[j, 0], NULL)
        return total

    cdef double expand_cost(self, int j) nogil:
        """Begin stage j's critic with lz and lzz, and return l."""
        self.Qzz = dense(&self.hessians[j % 2, 0, 0], self.d, self.d)
        return self.objective.expand(j, &self.path[j, 0], &self.Qz[0], self.Qzz)

    cdef void update_critic(self, int j) nogil:
        """Below the model's n rows, which `fz` holds, the Jacobian is [I, 0]: there a product is a copy."""
        cdef int n = self.n, d = self.d, size = d - self.m, kept = size - n
        cdef Matrix fz = view(self.fz), Vxx = self.Vxx, Vxx_fz = view(self.Vxx_fz)
        cdef double* g = &self.g[0]
        cdef double* Vx_g = &self.Vx_g[0]
        self.dynamics.linearise(&self.path[j, 0], g, fz)
        axpy(n, -1, &self.path[j + 1, self.m], g)
        self.Q = self.expand_cost(j)

        memcpy(Vx_g, &self.Vx[0], size * sizeof(double))
        multiply_add(1, dense(g, 1, n), block(Vxx, 0, 0, n, size), 1, dense(Vx_g, 1, size))
        self.Q += self.V + dot(n, g, &self.Vx[0]) + dot(n, g, Vx_g)
        multiply_add(1, dense(Vx_g, 1, n), fz, 1, dense(&self.Qz[0], 1, d))
        axpy(kept, 1, Vx_g + n, &self.Qz[0])

        multiply(block(Vxx, 0, 0, n, n), fz, Vxx_fz)
        add(2, block(Vxx, 0, n, n, kept), Vxx_fz)
        multiply_add(1, T(fz), Vxx_fz, 1, self.Qzz)
        add(1, block(Vxx, n, n, kept, kept), self.Qzz)
        symmetrise(self.Qzz, self.m)

    cdef void update_actor(self, int j) nogil:
        """A side of the box that `input_step_max` sets, and no fixed limit, follows the input before."""
        cdef int m = self.m, i
        cdef double* z = &self.path[j, 0]
        cdef Matrix K = dense(&self.K[j, 0, 0], m, self.d - m)
        cdef double low, high, least, most
        for i in range(m):
            low, high = self.allowed(i, -INFINITY, z), self.allowed(i, INFINITY, z)
            least, most = self.objective.input_min[i], self.objective.input_max[i]
            self.actor.lower[i], self.actor.upper[i] = low - z[i], high - z[i]
            self.actor.follows[0, i] = self.n + i if least < low < most else -1
            self.actor.follows[1, i] = self.n + i if least < high < most else -1
        self.limited |= self.actor.fit(block(self.Qzz, 0, 0, m, self.d), &self.Qz[0], K, &self.k[j, 0])

    cdef void update_value(self, int j) nogil:
        cdef int m = self.m, size = self.d - m, i
        cdef Matrix Quu = block(self.Qzz, 0, 0, m, m), Qux = block(self.Qzz, 0, m, m, size)
        cdef Matrix K = dense(&self.K[j, 0, 0], m, size), k = dense(&self.k[j, 0], 1, m)
        cdef Matrix Vx = dense(&self.Vx[0], 1, size), Quu_K = view(self.Quu_K)
        cdef double* Qu = &self.Qz[0]
        cdef double* Quu_k = &self.Quu_k[0]
        for i in range(m):
            Quu_k[i] = dot(m, row(Quu, i), k.data) + Qu[i]
        self.V = self.Q + dot(m, k.data, Quu_k) + dot(m, k.data, Qu)

        memcpy(Vx.data, Qu + m, size * sizeof(double))
        multiply_add(1, dense(Quu_k, 1, m), K, 1, Vx)
        multiply_add(1, k, Qux, 1, Vx)

        copy(Qux, Quu_K)
        multiply_add(1, Quu, K, 2, Quu_K)
        self.Vxx = block(self.Qzz, m, m, size, size)
        multiply_add(1, T(K), Quu_K, 1, self.Vxx)
        symmetrise(self.Vxx, self.n)

    cdef inline double allowed(self, int i, double u, const double* z) nogil:
        """The nearest value of input i that the limits allow in the row z."""
        if self.on_step:
            u = clip(u, z[self.m + self.n + i] - self.step_max[i], z[self.m + self.n + i] + self.step_max[i])
        return clip(u, self.objective.input_min[i], self.objective.input_max[i])

    cdef bint move_on(self, const double* x) nogil:
        """Drop the path's first row, and repeat its last input. Returns whether it now starts near x."""
        cdef int m = self.m, last = self.horizon, j, i, c
        cdef double turns
        memcpy(&self.path[last, 0], &self.path[last - 1, 0], m * sizeof(double))
        memmove(&self.path[0, 0], &self.path[1, 0], last * self.d * sizeof(double))
        for i in range(self.dynamics.angles.shape[0]):  # the measurement may have wrapped
            c = m + self.dynamics.angles[i]
            turns = 2 * M_PI * rint((x[c - m] - self.path[0, c]) / (2 * M_PI))
            for j in range(last + 1):
                self.path[j, c] += turns
        for i in range(self.n):
            if not fabs(x[i] - self.path[0, m + i]) * self.dynamics.gain[m + i] < self.jump_max:
                return False
        return True

    cdef void draw_line(self, const double* x, const double* u) nogil:
        """Hold the input u, and take each weighted state from x to its reference over the horizon."""
        cdef int m = self.m, j, i
        cdef double* error = &self.dx[0]
        for j in range(self.horizon + 1):
            memmove(&self.path[j, 0], u, m * sizeof(double))
            self.objective.error(j, x, error)
            for i in range(self.n):
                self.path[j, m + i] = x[i] - error[i] * j / self.horizon * (self.objective.Q[i, i] > 0)
