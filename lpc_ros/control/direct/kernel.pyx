"""The arithmetic of `method: direct` that runs over every sample or every iteration of a fit.

Samples run along the last axis. Arrays are C-contiguous float64, and indices are intp. Each constructor
checks its shapes and indices, so that the loops need not.

A quadratic in m inputs is stored as 1 + m + m² rows: the constant, the slope, and the curvature row by row.
"""

import numpy as np

from libc.math cimport INFINITY, isfinite, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemv
from scipy.linalg.cython_lapack cimport dsyev

from lpc_ros.control._linalg cimport T, dense, dot, multiply, view
from lpc_ros.control._ocp cimport ocp_gains, ocp_step

cdef int ONE = 1
cdef int BLOCK = 16  # products of features that are formed at a time, few enough to stay in the cache


cdef int require(bint condition, str message) except -1:
    if not condition:
        raise ValueError(message)
    return 0


cdef object checked(indices, low, high):
    """A copy of a matrix of indices, each from `low` up to but not including `high`."""
    copy = np.array(indices, order="C")
    require(copy.size > 0 and ((low <= copy) & (copy < high)).all(), "an index is missing or out of range")
    return copy


cdef void add(double factor, double[:, ::1] source, Py_ssize_t i, double[:, ::1] target, Py_ssize_t j):
    """target[j] += factor source[i]."""
    cdef int k = source.shape[1]
    daxpy(&k, &factor, &source[i, 0], &ONE, &target[j, 0], &ONE)


cdef void project(double[:, ::1] matrix, double[::1] vector, double *result, double keep):
    """result = matrix vector + keep result."""
    cdef int rows = matrix.shape[0], columns = matrix.shape[1]
    cdef double one = 1
    dgemv("T", &columns, &rows, &one, &matrix[0, 0], &columns, &vector[0], &ONE, &keep, result, &ONE)


cdef class Points:
    """States x (n, k), with the actor's features theta and the `features` of the critic's expansion in u.

    The expansion is about the inputs `about` (m, k), or about zero.
    """

    cdef readonly double[:, ::1] x, theta
    cdef double[:, ::1] features, about
    cdef int k

    def __cinit__(
        self,
        double[:, ::1] x not None,
        double[:, ::1] theta not None,
        double[:, ::1] features not None,
        double[:, ::1] about=None,
    ):
        self.x, self.theta, self.features, self.about, self.k = x, theta, features, about, x.shape[1]
        require(self.k > 0 and theta.shape[1] == features.shape[1] == self.k, "the sample counts differ")
        require(about is None or about.shape[1] == self.k, "the sample counts differ")


cdef void add_quadratic(double[:, ::1] q, double[:, ::1] u, double sign, double[::1] total, Py_ssize_t k):
    """total += the slope's and the curvature's parts of q(sign u)."""
    cdef Py_ssize_t m = u.shape[0], a, b, s
    for a in range(m):
        for s in range(k):
            total[s] += sign * q[1 + a, s] * u[a, s]
        for b in range(m):
            for s in range(k):
                total[s] += 0.5 * q[1 + m + m * a + b, s] * u[a, s] * u[b, s]


cdef class Derivatives:
    """Takes a critic's weights to its quadratic in u at many states.

    Each row (row, feature, term) of `entries` adds its factor times the term's weight times that feature to
    that row of the quadratic. Curvature below `floor` is raised to it. `uniform` promises that the curvature
    is the same at every state.
    """

    cdef Py_ssize_t[:, ::1] entries
    cdef double[::1] factors, eigenvalues, lapack_work
    cdef double[:, ::1] eigenvectors
    cdef int m, rows, feature_count, terms
    cdef double floor
    cdef bint uniform

    def __cinit__(self, entries, factors, int m, int feature_count, int terms, double floor, bint uniform):
        self.m, self.rows, self.feature_count, self.terms = m, 1 + m + m * m, feature_count, terms
        self.entries = checked(entries, 0, [self.rows, feature_count, terms])
        self.factors, self.floor, self.uniform = np.array(factors, dtype=float), floor, uniform
        require(m > 0 and self.entries.shape[1] == 3, "expected at least one input, and entries of 3 indices")
        require(self.factors.shape[0] == self.entries.shape[0], "expected one factor for each entry")
        self.eigenvectors, self.eigenvalues = np.empty((m, m)), np.empty(m)
        self.lapack_work = np.empty(3 * m)

    def __call__(self, double[::1] w not None, Points points not None):
        """The quadratic (1 + m + m², k) of the critic with the weights w."""
        result = np.empty((self.rows, points.k))
        self.expand(w, points, result)
        return result

    cdef int expand(self, double[::1] w, Points points, double[:, ::1] q) except -1:
        """Fills the first points.k columns of q."""
        cdef Py_ssize_t m = self.m, k = points.k, i, a, b, s
        cdef double[:, ::1] features = points.features, about = points.about
        require(w.shape[0] == self.terms, "the critic has the wrong number of weights")
        require(features.shape[0] == self.feature_count, "the points have the wrong number of features")
        require(about is None or about.shape[0] == m, "the points have the wrong number of inputs")
        for i in range(self.rows):
            for s in range(k):
                q[i, s] = 0
        for i in range(self.entries.shape[0]):
            add(self.factors[i] * w[self.entries[i, 2]], features, self.entries[i, 1], q, self.entries[i, 0])
        self.raise_curvature(q, k)
        if about is not None:
            add_quadratic(q, about, -1, q[0], k)
            for a in range(m):
                for b in range(m):
                    for s in range(k):
                        q[1 + a, s] -= q[1 + m + m * a + b, s] * about[b, s]
        return 0

    cdef void raise_curvature(self, double[:, ::1] q, Py_ssize_t k):
        cdef int m = self.m, size = 3 * m, failed = 0
        cdef Py_ssize_t a, b, i, s
        cdef double floor = self.floor, lack
        cdef double[:, ::1] V = self.eigenvectors
        if m == 1:
            for s in range(k):
                q[2, s] = floor if q[2, s] < floor else q[2, s]
            return
        for s in range(k):
            if s == 0 or not self.uniform:
                for a in range(m):
                    for b in range(m):
                        V[a, b] = q[1 + m + m * a + b, s]
                dsyev("V", "L", &m, &V[0, 0], &m, &self.eigenvalues[0], &self.lapack_work[0], &size, &failed)
            for i in range(m):
                lack = floor - self.eigenvalues[i]
                if lack > 0 and not failed:  # it fails only on a curvature that is not finite, which stays so
                    for a in range(m):
                        for b in range(m):
                            q[1 + m + m * a + b, s] += lack * V[i, a] * V[i, b]


cdef class Fit:
    """Solves the normal equations `gram` w = `moment`, by minimising wᵀ gram w - 2 moment·w.

    Fill those two, call `rescale`, then one of the two solvers. They start from the `weights` w that were
    last found, at first zeros. They stop at a step of `tolerance` or after `limit` iterations, return their
    number, and append the start and every iterate to `trace`. Afterwards `converged` says whether the
    tolerance was met, and `first_gradient` and `last_gradient` hold the gradient's norm before and after.
    """

    cdef readonly double[:, ::1] gram, hessian
    cdef readonly double[::1] moment, weights
    cdef readonly bint converged
    cdef readonly double first_gradient, last_gradient
    cdef double[::1] scale, offset, z  # in z = w / scale, the gradient is hessian z - offset
    cdef double[:, ::1] R_d, alpha, beta, spare
    cdef double[::1] gradient, step
    cdef int size

    def __cinit__(self, int size):
        require(size > 0, "a fit needs at least one weight")
        self.size = size
        cdef double[:, ::1] rows = np.zeros((5 * size + 9, size))  # one allocation, as each tick makes two
        self.gram, self.hessian, self.R_d = rows[:size], rows[size : 2 * size], rows[2 * size : 3 * size]
        self.alpha, self.beta = rows[3 * size : 4 * size], rows[4 * size : 5 * size]
        rows = rows[5 * size :]
        self.moment, self.weights, self.scale, self.offset = rows[0], rows[1], rows[2], rows[3]
        self.z, self.gradient, self.step, self.spare = rows[4], rows[5], rows[6], rows[7:]

    def rescale(self, double mass):
        """Change to the variables z = w / scale, in which the loss times `mass` has `hessian`.

        The scale gives `gram` a unit diagonal, so that R_d, γ and the learning rate suit any feature.
        """
        cdef Py_ssize_t a, b
        cdef double total = 0
        for a in range(self.size):
            self.scale[a] = 1 / sqrt(self.gram[a, a] + 1e-200)
        for a in range(self.size):
            self.z[a] = self.weights[a] / self.scale[a]
            self.offset[a] = 2 * mass * self.scale[a] * self.moment[a]
            total += self.offset[a] + self.z[a]
            for b in range(self.size):
                self.hessian[a, b] = 2 * mass * self.scale[a] * self.gram[a, b] * self.scale[b]
                total += self.hessian[a, b]
        if not isfinite(total):
            raise FloatingPointError("a fit's loss is not finite, or curves downward")

    def ocp(self, double r_d, int limit, double tolerance, list trace=None):
        """Equations (23) and (27), with R_d = r_d I."""
        cdef int a
        for a in range(self.size):
            self.R_d[a, a] = r_d
        ocp_gains(self.size, &self.hessian[0, 0], &self.R_d[0, 0], &self.alpha[0, 0], &self.beta[0, 0])
        if not isfinite(self.alpha[0, 0]):
            raise ZeroDivisionError("the Hessian's negative curvature cancels R_d; raise convergence_weight")
        return self.iterate(&self.alpha[0, 0], &self.beta[0, 0], limit, tolerance, trace)

    def descend(self, double[:, ::1] gain not None, int limit, double tolerance, list trace=None):
        """Steps of the matrix `gain` times the gradient."""
        require(gain.shape[0] == gain.shape[1] == self.size, "the gain has the wrong shape")
        return self.iterate(&gain[0, 0], NULL, limit, tolerance, trace)

    cdef int iterate(self, double* alpha, double* beta, int limit, double tolerance, list trace) except -1:
        """Without `beta` every step is OCP's first, α L', which is gradient descent."""
        cdef int size = self.size, i = 0, a
        cdef double* gradient = &self.gradient[0]
        cdef double* step = &self.step[0]
        cdef double length = INFINITY
        self.first_gradient = self.last_gradient = self.differentiate(gradient)
        if trace is not None:
            trace.append(np.array(self.weights))
        while i < limit:
            ocp_step(size, 1, i if beta else 0, alpha, beta, gradient, step, &self.spare[0, 0])
            for a in range(size):
                self.z[a] -= step[a]
                self.weights[a] = self.z[a] * self.scale[a]
            if trace is not None:
                trace.append(np.array(self.weights))
            i += 1
            self.last_gradient, length = self.differentiate(gradient), sqrt(dot(size, step, step))
            if not tolerance < length < INFINITY:
                break
        self.converged = length <= tolerance
        return i

    cdef double differentiate(self, double* gradient):
        """Write the gradient at z, and return its norm."""
        memcpy(gradient, &self.offset[0], self.size * sizeof(double))
        project(self.hessian, self.z, gradient, -1)
        return sqrt(dot(self.size, gradient, gradient))


def sample_weights(
    Points before not None, Points after not None, double[:, ::1] path not None, int neighbours, double least
):
    """For each stage j, weights (horizon, k) that favour steps from near path[:, j] to near path[:, j + 1].

    A sample at the squared distance d weighs (1 + d / extent)⁻⁶, and each row sums to 1. The extent is at
    least `least`, and so large that more than `neighbours` samples lie within it.
    """
    cdef double[:, ::1] x = before.x, x_next = after.x
    cdef Py_ssize_t n = path.shape[0], j, i, s, place
    cdef int k = before.k
    require(x.shape[0] == x_next.shape[0] == n and after.k == k, "the samples and the path differ in shape")
    require(path.shape[1] > 1 and neighbours >= 0 and least > 0, "expected a step, and a positive extent")
    neighbours = min(neighbours, k - 1)
    result = np.zeros((path.shape[1] - 1, k))
    cdef double[:, ::1] weights = result
    cdef double[::1] nearest = np.empty(neighbours + 1)  # the smallest squared distances, in order
    cdef double start, end, extent, closeness, total, one = 1
    cdef int same = 0
    for j in range(weights.shape[0]):
        for i in range(n):
            start, end = path[i, j], path[i, j + 1]
            for s in range(k):
                weights[j, s] += (x[i, s] - start) ** 2 + (x_next[i, s] - end) ** 2
        nearest[:] = INFINITY
        for s in range(k):
            if weights[j, s] < nearest[neighbours]:
                place = neighbours
                while place and nearest[place - 1] > weights[j, s]:
                    nearest[place] = nearest[place - 1]
                    place -= 1
                nearest[place] = weights[j, s]
                if nearest[neighbours] <= least:
                    break
        extent = 1 / max(nearest[neighbours], least)
        for s in range(k):
            closeness = 1 / (1 + weights[j, s] * extent)
            closeness *= closeness * closeness
            weights[j, s] = closeness * closeness
        total = ddot(&k, &weights[j, 0], &ONE, &one, &same)
        if not isfinite(total):
            raise FloatingPointError("the distance from the path to the samples is not finite")
        total = 1 / total
        for s in range(k):
            weights[j, s] *= total
    return result


cdef class Products:
    """The distinct products of two features, whose weighted sums make up the critic's Gram matrix.

    Product i is of the features pairs[i], and the Gram matrix has product which[a, b] at (a, b).
    """

    cdef Py_ssize_t[:, ::1] pairs, which

    def __cinit__(self, pairs, which):
        self.pairs, self.which = checked(pairs, 0, len(which)), checked(which, 0, len(pairs))
        require(self.pairs.shape[1] == 2 and self.which.shape[1] == len(which), "expected pairs and a square")

    cdef object sums(self, double[:, ::1] phi, double[:, ::1] weights):
        """Of each product under each row of `weights`: one pass over the samples serves every stage."""
        cdef int count = self.pairs.shape[0], stages = weights.shape[0], k = weights.shape[1], first = 0, rows
        cdef double[:, ::1] result = np.empty((count, stages)), block = np.empty((BLOCK, k))
        cdef Py_ssize_t i, a, b, s
        while first < count:
            rows = min(BLOCK, count - first)
            for i in range(rows):
                a, b = self.pairs[first + i, 0], self.pairs[first + i, 1]
                for s in range(k):
                    block[i, s] = phi[a, s] * phi[b, s]
            multiply(dense(&block[0, 0], rows, k), T(view(weights)), dense(&result[first, 0], rows, stages))
            first += rows
        return result.base


cdef class Stages:
    """The fits of one backward pass, and the value that each stage hands to the one before it.

    phi (terms, k) is the critic's features on the pool, and `ridge` a penalty on each term. `actor_ridge` is
    one on each of the actor's terms, as a share of the loss's own curvature. `weights` has a row per stage,
    and `reference` a column per stage and one more. `effort` is the input's cost as a quadratic, and `bounds`
    (2, m) holds the actors' inputs. `critic` and `actor` are the two fits, and the actor's weights are a row
    for each input, end to end.
    """

    cdef readonly Fit critic, actor
    cdef readonly double[::1] value
    cdef Derivatives derivatives
    cdef Products products
    cdef double[:, ::1] phi, weights, sums, reference, bounds
    cdef double[::1] ridge, actor_ridge, effort
    # Workspace, which a method fills before it reads it: the critic as a quadratic in u, the actor's inputs,
    # and a value times each sample's weight.
    cdef double[:, ::1] q, u
    cdef double[::1] weighted
    cdef int k, m, actor_terms

    def __cinit__(
        self,
        Derivatives derivatives not None,
        Products products not None,
        double[:, ::1] phi not None,
        double[::1] ridge not None,
        double[::1] actor_ridge not None,
        double[:, ::1] weights not None,
        double[:, ::1] reference not None,
        double[::1] effort not None,
        double[:, ::1] bounds not None,
    ):
        cdef int terms = derivatives.terms, m = derivatives.m, k = phi.shape[1]
        require(phi.shape[0] == ridge.shape[0] == products.which.shape[0] == terms, "the term counts differ")
        require(weights.shape[1] == k > 0, "the sample counts differ")
        require(reference.shape[1] - 1 == weights.shape[0] > 0, "the stage counts differ")
        require(effort.shape[0] == derivatives.rows, "the effort is not a quadratic in the inputs")
        require(bounds.shape[0] == 2 and bounds.shape[1] == m, "expected two bounds for each input")
        self.derivatives, self.products, self.phi, self.ridge = derivatives, products, phi, ridge
        self.weights, self.reference, self.effort, self.bounds = weights, reference, effort, bounds
        self.k, self.m, self.actor_ridge, self.actor_terms = k, m, actor_ridge, actor_ridge.shape[0]
        self.critic, self.actor = Fit(terms), Fit(m * self.actor_terms)
        self.sums = products.sums(phi, weights)
        cdef double[:, ::1] rows = np.zeros((2 + m + derivatives.rows, k))
        self.value, self.weighted, self.u, self.q = rows[0], rows[1], rows[2 : 2 + m], rows[2 + m :]

    def pose_critic(self, int j):
        """Equation (22): the weighted squares of w·φ - `value`, plus the ridge over the effective samples."""
        require(0 <= j < self.weights.shape[0], "no such stage")
        cdef double[::1] weights = self.weights[j], value = self.value, weighted = self.weighted
        cdef double[:, ::1] gram = self.critic.gram
        cdef double concentration = ddot(&self.k, &weights[0], &ONE, &weights[0], &ONE)
        cdef Py_ssize_t a, b, s
        for a in range(gram.shape[0]):
            for b in range(gram.shape[0]):
                gram[a, b] = self.sums[self.products.which[a, b], j]
            gram[a, a] += self.ridge[a] * concentration
        for s in range(self.k):
            weighted[s] = weights[s] * value[s]
        project(self.phi, weighted, &self.critic.moment[0], 0)

    def pose_actor(self, int j, Points points not None):
        """Equation (26) without the square: the weighted sum of effort plus critic at the actor's inputs."""
        self.check(points)
        require(0 <= j < self.weights.shape[0] and points.k == self.k, "no such stage, or too few samples")
        self.derivatives.expand(self.critic.weights, points, self.q)
        cdef double[::1] weights = self.weights[j], weighted = self.weighted
        cdef double[:, ::1] q = self.q, theta = points.theta, gram = self.actor.gram
        cdef Py_ssize_t m = self.m, terms = self.actor_terms, k = self.k, a, b, i, other, row, s
        cdef double effort, entry
        for a in range(m):
            effort = self.effort[1 + a]
            for s in range(k):
                weighted[s] = -0.5 * weights[s] * (q[1 + a, s] + effort)
            project(theta, weighted, &self.actor.moment[a * terms], 0)
            for b in range(m):
                row = 1 + m + m * a + b
                effort = self.effort[row]
                for s in range(k):
                    q[row, s] = 0.5 * weights[s] * (q[row, s] + effort)
                for i in range(terms):
                    for s in range(k):
                        weighted[s] = q[row, s] * theta[i, s]
                    for other in range(i + 1):
                        entry = ddot(&self.k, &weighted[0], &ONE, &theta[other, 0], &ONE)
                        gram[a * terms + i, b * terms + other] = entry
                        gram[a * terms + other, b * terms + i] = entry
            for i in range(terms):
                gram[a * terms + i, a * terms + i] *= 1 + self.actor_ridge[i]

    def inputs(self, Points points not None):
        """The actor's inputs (m, k) at these points, within the bounds."""
        self.act(points, self.u)
        return np.array(self.u[:, : points.k])

    def set_state_cost(self, int j, Points points not None, double[:, ::1] weight not None):
        """Start `value` anew as eᵀ weight e, for the error e of each point from the reference of stage j."""
        cdef double[:, ::1] x = points.x
        cdef double[::1] value = self.value
        cdef Py_ssize_t n = x.shape[0], k = points.k, a, b, s
        cdef double entry, first, second
        self.check(points)
        require(0 <= j < self.reference.shape[1], "no such stage")
        require(weight.shape[0] == weight.shape[1] == n, "the state weight has the wrong shape")
        value[:] = 0
        for a in range(n):
            for b in range(n):
                entry, first, second = weight[a, b], self.reference[a, j], self.reference[b, j]
                if entry != 0:
                    for s in range(k):
                        value[s] += entry * (x[a, s] - first) * (x[b, s] - second)

    def add_actor_cost(self, Points points not None):
        """Add to `value` the effort of the actor's input at each point, and the critic's floored estimate."""
        self.act(points, self.u)
        self.derivatives.expand(self.critic.weights, points, self.q)
        cdef double[:, ::1] u = self.u
        cdef double[::1] value = self.value, ahead = self.q[0]
        cdef Py_ssize_t m = self.m, k = points.k, a, b, s
        cdef double floor = self.derivatives.floor, effort = self.effort[0]
        add_quadratic(self.q, u, 1, ahead, k)
        for s in range(k):
            value[s] += effort + (floor if ahead[s] < floor else ahead[s])
        for a in range(m):
            effort = self.effort[1 + a]
            for s in range(k):
                value[s] += effort * u[a, s]
            for b in range(m):
                effort = 0.5 * self.effort[1 + m + m * a + b]
                for s in range(k):
                    value[s] += effort * u[a, s] * u[b, s]

    cdef int act(self, Points points, double[:, ::1] u) except -1:
        """Equation (24): write the actor's inputs to u, within the bounds."""
        self.check(points)
        cdef Py_ssize_t k = points.k, a, i, s
        cdef double low, high, each
        for a in range(self.m):
            for s in range(k):
                u[a, s] = 0
            for i in range(self.actor_terms):
                add(self.actor.weights[a * self.actor_terms + i], points.theta, i, u, a)
            low, high = self.bounds[0, a], self.bounds[1, a]
            for s in range(k):
                each = low if u[a, s] < low else u[a, s]
                u[a, s] = high if each > high else each
        return 0

    cdef int check(self, Points points) except -1:
        require(points.k <= self.k, "there are more points than samples")
        require(points.x.shape[0] == self.reference.shape[0], "the points have the wrong number of states")
        return require(points.theta.shape[0] == self.actor_terms, "the points do not suit the actor")
