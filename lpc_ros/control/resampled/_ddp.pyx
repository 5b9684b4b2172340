"""Control-limited differential dynamic programming (Tassa, Mansard and Todorov, 2014) on a learned model.

A path is an array (horizon + 1, d) of rows z_j = [u_j, s_j]. The state s_j = [x_j, u_j-1, x_j-1, ...]
reaches as far back as `history` or `input_step_max` needs, so s_j+1 is x_j+1 followed by the start of z_j.
Critics, actors and values act on an offset δ from the path, followed by a 1: a critic is [δ, 1]ᵀ G [δ, 1].
"""

from libc.math cimport INFINITY, NAN, fabs, isnan, pow, rint, M_PI
from libc.string cimport memcpy, memmove, memset

from lpc_ros.control._linalg cimport axpy, clip, dot, gemm, symmetrise, wrap
from lpc_ros.control.learning._dynamics cimport Dynamics
from lpc_ros.control.resampled._actor cimport Actor
from lpc_ros.control.resampled._steady cimport SteadyState

import numpy as np

cdef double STIFFNESS = 500  # a state half the data's range past its limit costs this many full-scale errors
cdef double TOLERANCE = 1e-2  # share of the cost by which the critics' forecast may miss it
cdef double COLD_TOLERANCE = 1e-5  # the same for the first plan, from which all later ones descend
cdef double ASTRAY = 0.1  # and the share at which the linearisation is taken to be of the wrong path
cdef int COLD_PASSES = 40, WARM_PASSES = 2  # at most, for the first plan and for later ones
cdef int HARD_PASSES = 8  # while state or step limits bind, which tie stages together, or the path is astray
cdef int SOFT_PASSES = 16  # a first path may lie far past the state limits, so their penalty starts small
cdef double[6] STEP_LENGTHS = [1, 0.6, 0.3, 0.1, 0.02, 0]
cdef double[4] INPUT_SHIFTS = [0.4, -0.4, 0.8, -0.8]  # half-ranges; tried in turn, to leave a dead zone


cdef class Planner:
    """Plans `horizon` ticks ahead on `model`, with rows of `d` entries. `actor` holds the solver."""

    cdef Dynamics dynamics
    cdef Actor actor
    cdef SteadyState steady
    cdef int n, m, d, horizon, turn
    cdef bint on_step, on_move, on_state, offset_free, limited, crossed
    cdef public bint warm
    cdef readonly int passes
    cdef readonly object step_weight, input_curvature
    cdef double full_scale, softness
    cdef double[::1] input_min, input_max, step_max, state_min, state_max, stiffness, offset, pull, mean
    cdef double[:, ::1] Q, R, S, path, best, trial, reference, holding, active, reached
    cdef double[:, ::1] jacobian, value, product, critic, work
    cdef double[:, :, ::1] actors, weight_covariance
    cdef double[:, ::1] caution, last_plan, curvature, move_weight
    cdef double[::1] importance, departure, move, move_pull, last_reference
    cdef int[::1] inputs

    def __init__(self, model, cost, limits, Actor actor not None, int horizon, int d, bint offset_free):
        self.dynamics, self.steady, self.actor = Dynamics(model), SteadyState(model, cost.Q), actor
        self.n, self.m = n, m = self.dynamics.n, self.dynamics.m
        self.horizon, self.d, self.offset_free = horizon, d, offset_free
        self.on_step, self.on_state = limits.on_step, limits.on_state
        least = max(self.dynamics.window, (n + 2 * m) * self.on_step)
        if horizon < 1 or d < least or (actor.m, actor.columns) != (m, d - m + 1):
            raise ValueError("the planner's sizes do not fit the model")
        self.Q, self.S, self.R = np.zeros((n, n)), np.zeros((n, n)), np.zeros((m, m))
        self.Q.base[:], self.S.base[:], self.R.base[:] = cost.Q, cost.S, cost.R
        np.asarray(actor.effort)[:] = cost.R
        self.input_min, self.input_max = np.zeros(m) + [limits.input_min, limits.input_max]
        self.step_max = np.zeros(m) + limits.step_max
        self.state_min, self.state_max = np.zeros(n) + [limits.state_min, limits.state_max]
        half_range = model.features.half_range
        with np.errstate(over="ignore"):
            weights = np.append(cost.R.diagonal(), np.maximum(cost.Q, cost.S).diagonal())
            self.full_scale = weights @ half_range**2
            self.stiffness = STIFFNESS * self.full_scale / half_range[m:] ** 2
        self.offset, self.pull, self.mean = np.zeros((3, d + 1))
        self.path, self.best, self.trial = np.zeros((3, horizon + 1, d))
        self.reference, self.active, self.reached = np.zeros((3, horizon + 1, n))
        self.holding, self.jacobian = np.zeros((horizon + 1, m)), np.zeros((n, d + 1))  # from the last tick on
        self.last_reference, self.on_move = np.zeros(n), d >= n + 2 * m
        self.value, self.product = np.zeros((d - m + 1, d - m + 1)), np.zeros((d - m + 1, d + 1))
        self.critic, self.work = np.zeros((d + 1, d + 1)), np.zeros((m, d - m + 1))
        self.inputs = np.flatnonzero(np.arange(self.dynamics.window) % (m + n) < m).astype(np.intc)
        self.weight_covariance, self.importance = model.covariance, np.zeros(n)
        self.caution, self.departure = np.zeros((len(self.inputs),) * 2), np.zeros(len(self.inputs))
        self.last_plan = np.zeros((horizon + 1, d))
        self.curvature, self.move_weight = self.input_curvature, self.step_weight = np.zeros((2, m, m))
        self.move, self.move_pull = np.zeros((2, m))
        self.actors = np.zeros((horizon, m, d - m + 1))

    def solve(
        self, const double[::1] x, const double[::1] past, const double[:, ::1] reference,
        double[:, ::1] states, double[:, ::1] policy
    ):
        """Plan from x, after the ticks [u_k-1, x_k-1, ...] of `past`, and return the cost.

        Writes the predicted `states` (horizon + 1, n). `policy` (m + 1, d) receives the first row z_0, then
        for each input its gains on the offset from that row.
        """
        cdef int n = self.n, m = self.m, d = self.d, i, j
        cdef double cost
        if not (
            x.shape[0] == reference.shape[1] == states.shape[1] == n
            and reference.shape[0] == states.shape[0] == self.horizon + 1
            and past.shape[0] >= max(d - m - n, m) and policy.shape[0] == m + 1 and policy.shape[1] == d
        ):
            raise ValueError("the problem's arrays do not fit the planner")
        with nogil:
            for i in range(n):
                self.last_reference[i] = self.reference[0, i] if self.warm else reference[0, i]
            memcpy(&self.reference[0, 0], &reference[0, 0], (self.horizon + 1) * n * sizeof(double))
            self.start(&x[0], &past[0])
            cost = self.optimise()
            for j in range(self.horizon):  # caution shapes the plan, but is no part of its cost
                cost -= self.risk(j, &self.path[j, 0])
            for j in range(self.horizon + 1):
                memcpy(&states[j, 0], &self.path[j, m], n * sizeof(double))
                for i in range(self.dynamics.angles.shape[0]):
                    states[j, self.dynamics.angles[i]] = wrap(states[j, self.dynamics.angles[i]])
            memcpy(&policy[0, 0], &self.path[0, 0], d * sizeof(double))
            for i in range(m):
                memset(&policy[i + 1, 0], 0, m * sizeof(double))
                memcpy(&policy[i + 1, m], &self.actors[0, i, 0], (d - m) * sizeof(double))
        return cost

    cdef double optimise(self) nogil:
        """Improve the path until the critics' forecast of its cost comes true, or it no longer falls."""
        cdef int soft = SOFT_PASSES if self.on_state and not self.warm else 0, most, a
        cdef double cost, forecast, tolerance, previous = INFINITY
        cdef bint settled, stalled, hard
        self.actor.iterations = self.passes = 0
        if not self.warm:
            memset(&self.caution[0, 0], 0, self.inputs.shape[0] * self.inputs.shape[0] * sizeof(double))
            self.softness = 0
            self.backward()
        self.weigh_caution()
        while True:
            self.passes += 1
            self.softness = pow(0.5, max(soft - self.passes, 0))
            forecast = self.backward()
            cost = self.line_search(forecast, previous)
            tolerance = (TOLERANCE if self.warm else COLD_TOLERANCE) * cost + 1e-12 * self.full_scale
            # Which input limits bind was judged on the old path, so with them one pass proves nothing.
            settled = self.warm and not self.limited and fabs(cost - forecast) < tolerance
            stalled = not previous - cost > 0.1 * tolerance
            settled |= stalled
            if self.on_state and self.update_active(stalled):
                settled = False
            hard = self.crossed or (self.on_step and self.limited) or fabs(cost - forecast) > ASTRAY * cost
            most = (HARD_PASSES if hard else WARM_PASSES) if self.warm else COLD_PASSES
            if self.passes >= (soft if settled else most):
                break
            previous = cost if self.passes >= soft else INFINITY
        self.warm = cost < INFINITY
        return cost if self.crossed else self.try_shift(cost)

    cdef double backward(self) nogil:
        """Lines 6 to 21 of Algorithm 1: a critic and an actor for each stage, last first. Returns the cost
        that they forecast."""
        cdef int m = self.m, d = self.d, size = d - m + 1, j, a
        self.limited = False
        memset(&self.critic[0, 0], 0, (d + 1) * (d + 1) * sizeof(double))
        self.add_stage_cost(self.horizon)
        for a in range(size):
            memcpy(&self.value[a, 0], &self.critic[m + a, m], size * sizeof(double))
        for j in range(self.horizon - 1, -1, -1):
            for a in range(self.n):
                self.importance[a] = self.value[a, a]
            self.fit_critic(j)
            self.set_box(j)
            self.limited |= self.actor.fit(&self.critic[0, 0], d + 1, self.n, &self.actors[j, 0, 0])
            self.follow_actor(j)
        return self.value[size - 1, size - 1]

    cdef void fit_critic(self, int j) nogil:
        """Equation (22), from derivatives: the stage cost plus the next value, on the linearised model."""
        cdef int n = self.n, m = self.m, d = self.d, size = d - m + 1, kept = d - m - n, a
        self.dynamics.predict(&self.path[j, 0], &self.offset[0])
        for a in range(n):
            self.dynamics.differentiate(a, &self.dynamics.weights[a, 0], &self.jacobian[a, 0])
            self.jacobian[a, d] = self.offset[a] - self.path[j + 1, m + a]  # the path need not be feasible
        gemm(
            False, False, size, d + 1, n, 1, &self.value[0, 0], size, &self.jacobian[0, 0], d + 1, 0,
            &self.product[0, 0], d + 1
        )
        for a in range(size):  # the rest of the next state is a copy
            axpy(kept, 1, &self.value[a, n], &self.product[a, 0])
            self.product[a, d] += self.value[a, size - 1]
        gemm(
            True, False, d + 1, d + 1, n, 1, &self.jacobian[0, 0], d + 1, &self.product[0, 0], d + 1, 0,
            &self.critic[0, 0], d + 1
        )
        axpy(kept * (d + 1), 1, &self.product[n, 0], &self.critic[0, 0])
        axpy(d + 1, 1, &self.product[size - 1, 0], &self.critic[d, 0])
        self.add_stage_cost(j)
        self.add_caution(j)
        for a in range(m if j == 0 else 0):
            memcpy(&self.curvature[a, 0], &self.critic[a, 0], m * sizeof(double))
        if self.on_move:
            self.add_move_cost(j)

    cdef void weigh_caution(self) nogil:
        """The expected cost of leaving the last plan's inputs, through the doubt about their effect."""
        cdef int count = self.inputs.shape[0], i, a, b
        cdef double scale, doubt
        memset(&self.caution[0, 0], 0, count * count * sizeof(double))
        for i in range(self.n):
            for a in range(count):
                scale = self.importance[i] * self.dynamics.gain[self.inputs[a]]
                for b in range(count):
                    doubt = self.weight_covariance[i, self.inputs[a], self.inputs[b]]
                    self.caution[a, b] += scale * doubt * self.dynamics.gain[self.inputs[b]]

    cdef double risk(self, int j, const double* z) nogil:
        """That cost at the row z. Leaves half its gradient in `pull`."""
        cdef int count = self.inputs.shape[0], a
        for a in range(count):
            self.departure[a] = z[self.inputs[a]] - self.last_plan[j, self.inputs[a]]
        gemm(
            False, True, 1, count, count, 1, &self.departure[0], count, &self.caution[0, 0], count, 0,
            &self.pull[0], count
        )
        return dot(count, &self.pull[0], &self.departure[0])

    cdef void add_caution(self, int j) nogil:
        cdef int count = self.inputs.shape[0], d = self.d, a, b
        self.critic[d, d] += self.risk(j, &self.path[j, 0])
        for a in range(count):
            self.critic[self.inputs[a], d] += self.pull[a]
            self.critic[d, self.inputs[a]] += self.pull[a]
            for b in range(count):
                self.critic[self.inputs[a], self.inputs[b]] += self.caution[a, b]

    cdef double move_cost(self, int j, const double* z) nogil:
        """Move suppression: the cost of Δ(u - the holding input). Leaves half its gradient in `move_pull`."""
        cdef int m = self.m, a
        if not self.on_move:
            return 0
        for a in range(m):
            self.move[a] = z[a] - z[m + self.n + a] - (self.holding[j + 1, a] - self.holding[j, a])
        for a in range(m):
            self.move_pull[a] = dot(m, &self.move_weight[a, 0], &self.move[0])
        return dot(m, &self.move_pull[0], &self.move[0])

    cdef void add_move_cost(self, int j) nogil:
        cdef int m = self.m, d = self.d, before = m + self.n, side, row, a
        cdef double sign
        self.critic[d, d] += self.move_cost(j, &self.path[j, 0])
        for side in range(2):  # u_j, then u_j-1
            for a in range(m):
                row, sign = side * before + a, 1 - 2 * side
                axpy(m, sign, &self.move_weight[a, 0], &self.critic[row, 0])
                axpy(m, -sign, &self.move_weight[a, 0], &self.critic[row, before])
                self.critic[row, d] += sign * self.move_pull[a]
                self.critic[d, row] += sign * self.move_pull[a]

    cdef void add_stage_cost(self, int j) nogil:
        cdef int n = self.n, m = self.m, d = self.d, a
        cdef double* weight = &self.Q[0, 0] if j < self.horizon else &self.S[0, 0]
        cdef double stiffness, excess
        self.critic[d, d] += self.quadratic_cost(j, &self.path[j, 0])
        for a in range(m if j < self.horizon else 0):
            axpy(m, 1, &self.R[a, 0], &self.critic[a, 0])
        for a in range(n):
            axpy(n, 1, weight + a * n, &self.critic[m + a, m])
            if self.on_state and j > 0 and not isnan(self.active[j, a]):
                stiffness, excess = self.softness * self.stiffness[a], self.path[j, m + a] - self.active[j, a]
                self.critic[m + a, m + a] += stiffness
                self.pull[m + a] += stiffness * excess
                self.critic[d, d] += stiffness * excess * excess
        for a in range(m + n):
            self.critic[a, d] += self.pull[a]
            self.critic[d, a] += self.pull[a]

    cdef double quadratic_cost(self, int j, const double* z) nogil:
        """Equation (2) at the row z. Leaves half its gradient in `pull`."""
        cdef int n = self.n, m = self.m, a
        cdef double* weight = &self.Q[0, 0] if j < self.horizon else &self.S[0, 0]
        for a in range(m):
            self.offset[a] = z[a] - self.holding[j + 1, a] if j < self.horizon else 0
        for a in range(n):
            self.offset[m + a] = z[m + a] - self.reference[j, a]
        for a in range(self.dynamics.angles.shape[0]):
            self.offset[m + self.dynamics.angles[a]] = wrap(self.offset[m + self.dynamics.angles[a]])
        for a in range(m):
            self.pull[a] = dot(m, &self.R[a, 0], &self.offset[0])
        for a in range(n):
            self.pull[m + a] = dot(n, weight + a * n, &self.offset[m])
        return dot(m + n, &self.pull[0], &self.offset[0])

    cdef void set_box(self, int j) nogil:
        cdef int i
        cdef double low, high
        for i in range(self.m):
            low = self.allowed(i, -INFINITY, &self.path[j, 0])
            high = self.allowed(i, INFINITY, &self.path[j, 0])
            self.actor.lower[i], self.actor.upper[i] = low - self.path[j, i], high - self.path[j, i]
            self.actor.follows[0, i] = self.input_min[i] < low < self.input_max[i]
            self.actor.follows[1, i] = self.input_min[i] < high < self.input_max[i]

    cdef inline double allowed(self, int i, double u, const double* z) nogil:
        """The nearest value of input i that the limits allow in the row z."""
        if self.on_step:
            u = clip(u, z[self.m + self.n + i] - self.step_max[i], z[self.m + self.n + i] + self.step_max[i])
        return clip(u, self.input_min[i], self.input_max[i])

    cdef void follow_actor(self, int j) nogil:
        """The value of stage j: its critic, with the actor's input put in."""
        cdef int m = self.m, d = self.d, size = d - m + 1, a, b
        for a in range(m):
            for b in range(size):
                self.work[a, b] = 2 * self.critic[a, m + b]
        gemm(
            False, False, m, size, m, 1, &self.critic[0, 0], d + 1, &self.actors[j, 0, 0], size, 1,
            &self.work[0, 0], size
        )
        for a in range(size):
            memcpy(&self.value[a, 0], &self.critic[m + a, m], size * sizeof(double))
        gemm(
            True, False, size, size, m, 1, &self.actors[j, 0, 0], size, &self.work[0, 0], size, 1,
            &self.value[0, 0], size
        )
        symmetrise(size, &self.value[0, 0], size)

    cdef double line_search(self, double forecast, double previous) nogil:
        """Take ever shorter steps while they do better, and make the best of them the path."""
        cdef double best = INFINITY, cost
        cdef int i
        if self.on_state:
            for i in range((self.horizon + 1) * self.n):
                (&self.reached[0, 0])[i] = NAN
        for i in range(6):
            cost = self.roll_out(STEP_LENGTHS[i], 0, 0, best)
            if cost < best:
                if self.on_state and best < INFINITY:  # the next longer step shows the limits that lie ahead
                    self.find_crossed(&self.best[0, 0], &self.reached[0, 0])
                best = cost
                memcpy(&self.best[0, 0], &self.trial[0, 0], (self.horizon + 1) * self.d * sizeof(double))
                if cost <= (1 + ASTRAY) * forecast and cost <= previous:
                    break
            elif best < previous:
                break
        if best < INFINITY:
            memcpy(&self.path[0, 0], &self.best[0, 0], (self.horizon + 1) * self.d * sizeof(double))
        return best

    cdef double try_shift(self, double cost) nogil:
        """Keep one large shift of an input if it is cheaper: in a dead zone no small step is."""
        cdef double shifted
        cdef int i = self.turn // 4
        shifted = self.roll_out(0, i, INPUT_SHIFTS[self.turn % 4] / self.dynamics.gain[i], cost)
        self.turn = (self.turn + 1) % (4 * self.m)
        if not shifted < cost:
            return cost
        memcpy(&self.path[0, 0], &self.trial[0, 0], (self.horizon + 1) * self.d * sizeof(double))
        return shifted

    cdef double roll_out(self, double length, int shifted, double shift, double bound) nogil:
        """Follow the actors on the model into `trial`. Returns the cost, or infinity past `bound`."""
        cdef int n = self.n, m = self.m, d = self.d, j, a
        cdef double cost = 0, u, excess
        cdef double* z
        memcpy(&self.trial[0, 0], &self.path[0, 0], d * sizeof(double))
        for j in range(self.horizon + 1):
            z = &self.trial[j, 0]
            if j < self.horizon:
                for a in range(d - m):
                    self.offset[a] = z[m + a] - self.path[j, m + a]
                self.offset[d - m] = length
                for a in range(m):
                    u = self.path[j, a] + dot(d - m + 1, &self.actors[j, a, 0], &self.offset[0])
                    z[a] = self.allowed(a, u + shift * (a == shifted), z)
                cost += self.risk(j, z) + self.move_cost(j, z)
            cost += self.quadratic_cost(j, z)
            for a in range(n if self.on_state and j > 0 else 0):
                excess = z[m + a] - clip(z[m + a], self.state_min[a], self.state_max[a])
                cost += self.softness * self.stiffness[a] * excess * excess
            if not cost < bound:
                return INFINITY
            if j < self.horizon:
                self.dynamics.predict(z, &self.trial[j + 1, m])
                memcpy(z + d + m + n, z, (d - m - n) * sizeof(double))
        return cost

    cdef void find_crossed(self, const double* path, double* out) nogil:
        """The limit that each state of a path is beyond, or NaN."""
        cdef int j, a
        cdef double x
        for j in range(self.horizon + 1):
            for a in range(self.n):
                x = path[j * self.d + self.m + a]
                out[j * self.n + a] = self.state_max[a] if x > self.state_max[a] else (
                    self.state_min[a] if x < self.state_min[a] else NAN
                )

    cdef bint update_active(self, bint stalled) nogil:
        """Make active the state limits that the path or the longer step crosses. True if they changed.

        After a pass that has `stalled` none is released, or two sets could take turns for ever.
        """
        cdef int j, a
        cdef double x, limit
        cdef bint changed = False
        self.crossed = False
        for j in range(1, self.horizon + 1):
            for a in range(self.n):
                x = self.path[j, self.m + a]
                limit = clip(x, self.state_min[a], self.state_max[a])
                if limit == x:
                    limit = self.reached[j, a]
                if stalled and isnan(limit):
                    limit = self.active[j, a]
                changed |= not (limit == self.active[j, a] or (isnan(limit) and isnan(self.active[j, a])))
                self.crossed |= not isnan(limit)
                self.active[j, a] = limit
        return changed

    cdef void start(self, const double* x, const double* past) nogil:
        """The path to linearise about: the last one, a tick on, or else a straight line to the reference.

        An open-loop rollout would lose an unstable plant. A path that starts half the data's range away, as
        after a false reading, would lead to a minimum as far off.
        """
        cdef int n = self.n, m = self.m, d = self.d, last = self.horizon, j, a, i
        cdef double turns
        cdef bint near = self.warm
        if self.warm:
            memcpy(&self.path[last, 0], &self.path[last - 1, 0], m * sizeof(double))
            memmove(&self.path[0, 0], &self.path[1, 0], last * d * sizeof(double))
            for i in range(self.dynamics.angles.shape[0]):  # the measurement may have wrapped
                a = self.dynamics.angles[i]
                turns = 2 * M_PI * rint((x[a] - self.path[0, m + a]) / (2 * M_PI))
                for j in range(last + 1):
                    self.path[j, m + a] += turns
            for a in range(n):
                near &= fabs(x[a] - self.path[0, m + a]) * self.dynamics.gain[m + a] < 1
        if not near:
            for j in range(last + 1):
                memmove(&self.path[j, 0], past, m * sizeof(double))
                memcpy(&self.path[j, m], x, n * sizeof(double))
                self.quadratic_cost(j, &self.path[j, 0])
                for a in range(n):
                    self.path[j, m + a] -= self.offset[m + a] * j / last * (self.Q[a, a] > 0)
        memcpy(&self.path[0, m], x, n * sizeof(double))
        for j in range(last + 1):
            memcpy(
                &self.path[j, 0] + m + n, <const double*>&self.path[j - 1, 0] if j else past,
                (d - m - n) * sizeof(double)
            )
        memcpy(&self.last_plan[0, 0], &self.path[0, 0], (last + 1) * d * sizeof(double))
        if self.on_state:
            self.find_crossed(&self.path[0, 0], &self.active[0, 0])
        if self.offset_free:
            # At the mean input, because the last ones just follow the target and would confirm a wrong one.
            memset(&self.mean[0], 0, m * sizeof(double))
            for j in range(last):
                axpy(m, 1.0 / last, &self.path[j, 0], &self.mean[0])
            self.steady.linearise(&self.mean[0], &self.path[last - 1, m])
            for j in range(last + 1):
                self.steady.holding_input(
                    &self.reference[j - 1, 0] if j else &self.last_reference[0], &self.holding[j, 0]
                )
                for a in range(m):
                    self.holding[j, a] = clip(self.holding[j, a], self.input_min[a], self.input_max[a])
