"""An extended Kalman filter over states, loads and weights, in the two-stage form of Friedland (1969).

ξ = [x_k, x_k-1, ..., load] has the covariance P that it would have if the weights w were known, and the
sensitivity V = ∂ξ/∂w. Each state's weights have their own block of the covariance W. Leaving out the blocks
between states keeps the work quadratic in their number. With H ξ = x_k and the innovation e = y - H ξ:

    predict     P ← A P Aᵀ + Q        V ← A V + ∂f/∂w       W ← (1 - ρ) W + ρ diag(W∞)
    gate        S = H P Hᵀ + H V W (H V)ᵀ + R, widening P and R until ν = S^-½ e is within ±`gate`
    weights     G = S^-½ H V W        w ← w + Gᵀ ν          W ← W - Gᵀ G
    states      K = P Hᵀ (H P Hᵀ + R)⁻¹        V ← V - K H V        P ← P - K H P        ξ ← ξ + K e + V Gᵀ ν
"""

from libc.math cimport INFINITY, fabs, fmax, isnan, sqrt
from libc.string cimport memcpy, memmove, memset

from lpc_ros.control._gemm cimport Matrix
from lpc_ros.control._linalg cimport (
    T, axpy, block, cholesky_row, dense, dot, inverse_root, multiply, multiply_add, symmetrise, view, wrap
)
from lpc_ros.control.learning._dynamics cimport Dynamics

import numpy as np


cdef class Filter:
    """Keeps `model` up to date in place. Each tick, call `compare`, then `update` or `restart`, then `apply`.

    `noise` (3, n) holds the variances of sensor noise (R), and of state and load noise (Q). The weights do a
    random walk at the `rate` ρ toward the variances `walk` (n, F), or are taken as known if that is None.
    Of the variance that an innovation beyond the `gate` lacks, the share `jump` goes to P and the rest to R.

    `window` is the estimate of [u_k, x_k, u_k-1, ...], one tick longer than the model's window, and
    `measured` is the same as it was measured. `error` is e and `normalised` is ν. `gated` says whether the
    last innovation was beyond the gate.
    """

    cdef Dynamics dynamics
    cdef int n, m, lags, rows, size, unbroken
    cdef bint fresh, learns
    cdef double gate, jump, rate
    cdef readonly bint gated
    cdef readonly double miss, extent
    cdef readonly object window, measured, error, normalised
    cdef double[::1] z, z_measured, y, x, e, nu, R, dw, dxi, gradient, phi
    cdef double[:, ::1] noise, W_limit, A, P, PA, V, AV, HV, HVW, G, S, S_root, Py, Py_root, L, Kt
    cdef double[:, :, ::1] W

    def __init__(self, model, noise, double gate, double jump=1, walk=None, double rate=0):
        self.dynamics = Dynamics(model)
        self.n, self.m, self.size = n, m, size = self.dynamics.n, self.dynamics.m, self.dynamics.size
        self.lags = model.features.history + 1
        self.rows = rows = n * (self.lags + 1)
        self.gate, self.jump, self.rate, self.learns = gate, jump, rate, walk is not None
        self.noise = np.zeros((3, n)) + noise
        self.W, self.W_limit = model.covariance, np.zeros((n, size)) + (walk if self.learns else 0)
        self.z, self.z_measured = self.window, self.measured = np.zeros((2, (m + n) * (self.lags + 1)))
        self.e, self.nu = self.error, self.normalised = np.zeros((2, n))
        self.y, self.x, self.R = np.zeros((3, n))
        self.dw, self.dxi = np.zeros(n * size), np.zeros(rows)
        self.gradient, self.phi = np.zeros(self.dynamics.window), np.zeros(size)
        self.A, self.L, self.Kt = np.zeros((3, n, rows))  # of A, only the rows of x_k: the others shift
        self.AV = np.zeros((n, max(n * size, rows)))
        self.HV, self.HVW, self.G = np.zeros((3, n, n * size))
        self.S, self.S_root, self.Py, self.Py_root = np.zeros((4, n, n))
        self.P, self.PA = P, _ = np.zeros((2, rows, rows))
        self.V = V = np.zeros((rows, n * size))
        # The log gives each load at its typical features, so there a change of the weights leaves the sum.
        P[-n:, -n:] = np.diag(model.load_variance * (np.asarray(self.noise[2]) > 0))
        V[-n:].reshape(n, n, size)[np.arange(n), np.arange(n)] = -model.typical
        self.reset()

    def reset(self):
        """Forget the past: the plant will be taken to have rested at the next state."""
        self.fresh, self.unbroken = True, 0

    def interrupt(self):
        """The next state does not follow the last one."""
        self.unbroken = 0

    def apply(self, const double[::1] u):
        """Say which input acts from now on."""
        if u.shape[0] != self.m:
            raise ValueError(f"the input has {u.shape[0]} values; expected {self.m}")
        memcpy(&self.z[0], &u[0], self.m * sizeof(double))
        memcpy(&self.z_measured[0], &u[0], self.m * sizeof(double))

    def compare(self, const double[::1] y):
        """Take a measured state. Returns whether it could be predicted, and if so sets `error`.

        It also sets the largest error, `miss`, and the largest regressor, `extent`, in half-ranges of the data.
        """
        cdef int i
        if y.shape[0] != self.n:
            raise ValueError(f"the state has {y.shape[0]} values; expected {self.n}")
        memcpy(&self.y[0], &y[0], self.n * sizeof(double))
        if self.unbroken < self.lags:
            return False
        self.dynamics.predict(&self.z[0], &self.x[0])
        for i in range(self.n):
            self.e[i] = y[i] - self.x[i]
        for i in range(self.dynamics.angles.shape[0]):
            self.e[self.dynamics.angles[i]] = wrap(self.e[self.dynamics.angles[i]])
        self.miss = self.extent = 0
        for i in range(self.n):
            self.miss = _larger(self.miss, self.e[i] * self.dynamics.gain[self.m + i])
        for i in range(self.dynamics.variables):
            self.extent = _larger(self.extent, self.dynamics.entries[i])
        return True

    def update(self, bint weights=True, bint outliers=True):
        """Correct the states and loads by the state just compared, and if told to the `weights`: by any
        innovation, or without `outliers` only by one within the gate."""
        with nogil:
            self.predict(weights and self.learns)
            self.apply_gate()
            memset(&self.dw[0], 0, self.n * self.size * sizeof(double))
            if weights and self.learns and (outliers or not self.gated):
                self.update_weights()
            self.update_states()
            self.advance()

    def restart(self):
        """Take the state just compared as it was measured, and keep what is known of loads and weights."""
        cdef int past = self.rows - self.n, i, j
        self.shift(&self.z[0], &self.y[0])
        memset(&self.V[0, 0], 0, past * self.V.shape[1] * sizeof(double))
        for i in range(past):
            for j in range(self.rows):
                self.P[i, j] = self.P[j, i] = 0
            self.P[i, i] = self.noise[0, i % self.n]
        self.advance()

    def widen_load(self, int i, double variance):
        """Add to the variance of state i's load."""
        if not 0 <= i < self.n:
            raise ValueError(f"the state is {i}; expected 0 to {self.n - 1}")
        self.P[self.rows - self.n + i, self.rows - self.n + i] += variance

    cdef void advance(self) nogil:
        self.shift(&self.z_measured[0], &self.y[0])
        self.fresh, self.unbroken = False, min(self.unbroken + 1, self.lags)

    cdef void shift(self, double* window, const double* x) nogil:
        """Make x the present state of a window. Its past angles are unwrapped to lead up to it."""
        cdef int width = self.m + self.n, lag, i, c
        memmove(window + width, window, self.lags * width * sizeof(double))
        memcpy(window + self.m, x, self.n * sizeof(double))
        for lag in range(1, self.lags + 1):
            if self.fresh:
                memcpy(window + lag * width, window, width * sizeof(double))
            for i in range(self.dynamics.angles.shape[0]):
                c = lag * width + self.m + self.dynamics.angles[i]
                window[c] = window[c - width] + wrap(window[c] - window[c - width])

    cdef void times_A(self, Matrix M) nogil:
        """M ← A M, for a matrix with a row for each entry of ξ."""
        cdef int n = self.n, past = self.rows - n, columns = M.columns
        cdef Matrix top = dense(&self.AV[0, 0], n, columns)
        memcpy(top.data, M.data + past * columns, n * columns * sizeof(double))
        multiply_add(1, block(view(self.A), 0, 0, n, past), block(M, 0, 0, past, columns), 1, top)
        memmove(M.data + n * columns, M.data, (past - n) * columns * sizeof(double))
        memcpy(M.data, top.data, n * columns * sizeof(double))

    cdef void predict(self, bint walks) nogil:
        cdef int n = self.n, rows = self.rows, size = self.size, i, j, lag
        for i in range(n):
            self.dynamics.differentiate(i, &self.gradient[0])
            for lag in range(self.lags):
                memcpy(&self.A[i, lag * n], &self.gradient[lag * (self.m + n) + self.m], n * sizeof(double))
        self.times_A(view(self.P))
        for i in range(rows):
            for j in range(rows):
                self.PA[i, j] = self.P[j, i]
        self.times_A(view(self.PA))
        memcpy(&self.P[0, 0], &self.PA[0, 0], rows * rows * sizeof(double))
        for i in range(n):
            self.P[i, i] += self.noise[1, i]
            self.P[rows - n + i, rows - n + i] += self.noise[2, i]
        if self.learns:
            self.times_A(view(self.V))
            for i in range(n):
                self.dynamics.features(i, &self.phi[0])
                axpy(size, 1, &self.phi[0], &self.V[i, i * size])
                for j in range(size if walks else 0):  # the factor 1 - ρ comes with the update
                    self.W[i, j, j] += self.rate * self.W_limit[i, j]

    cdef void apply_gate(self) nogil:
        """Leaves the Cholesky factor of S in its lower triangle. Each state is judged given those before."""
        cdef int n = self.n, size = self.size, wide = n * size, i
        cdef Matrix HV = block(view(self.V), 0, 0, n, wide), HVW = view(self.HVW), W
        cdef double variance, surprise, widening
        memcpy(&self.R[0], &self.noise[0, 0], n * sizeof(double))
        self.sensed(&self.S[0, 0])
        if self.learns:
            for i in range(n):
                W = dense(&self.W[i, 0, 0], size, size)
                multiply(block(HV, 0, i * size, n, size), W, block(HVW, 0, i * size, n, size))
            multiply_add(1, HVW, T(HV), 1, view(self.S))
        self.gated = False
        for i in range(n):
            variance = fmax(cholesky_row(i, &self.S[0, 0], n), self.noise[0, i])
            surprise = self.e[i] - dot(i, &self.S[i, 0], &self.nu[0])
            widening = fmax((surprise / self.gate) ** 2 - variance, 0)
            self.gated |= widening > 0
            self.P[i, i] += self.jump * widening
            self.R[i] += (1 - self.jump) * widening
            self.S[i, i] = sqrt(variance + widening)
            self.nu[i] = surprise / self.S[i, i]

    cdef void sensed(self, double* out) nogil:
        """H P Hᵀ + R."""
        cdef int i
        for i in range(self.n):
            memcpy(out + i * self.n, &self.P[i, 0], self.n * sizeof(double))
            out[i * self.n + i] += self.R[i]

    cdef void update_weights(self) nogil:
        cdef int n = self.n, size = self.size, wide = n * size, i, j
        cdef Matrix G = view(self.G), G_i
        for i in range(n):  # row i of `S_root` is column i of S^-½
            for j in range(n):
                self.S_root[i, j] = ((i == j) - dot(j, &self.S[j, 0], &self.S_root[i, 0])) / self.S[j, j]
        multiply(T(view(self.S_root)), view(self.HVW), G)
        multiply(dense(&self.nu[0], 1, n), G, dense(&self.dw[0], 1, wide))
        for i in range(n):
            G_i = block(G, 0, i * size, n, size)
            multiply_add(self.rate - 1, T(G_i), G_i, 1 - self.rate, dense(&self.W[i, 0, 0], size, size))
        axpy(wide, 1, &self.dw[0], &self.dynamics.weights[0, 0])

    cdef void update_states(self) nogil:
        """With L = (H P Hᵀ + R)^-½ H P, so that K H P = Lᵀ L. `Kt` is Kᵀ."""
        cdef int n = self.n, rows = self.rows, wide = n * self.size, i, j
        cdef Matrix root = view(self.Py_root), P = view(self.P), L = view(self.L), Kt = view(self.Kt)
        self.sensed(&self.Py[0, 0])
        inverse_root(n, &self.Py[0, 0], n, root.data)
        multiply(root, block(P, 0, 0, n, rows), L)
        multiply(T(root), L, Kt)
        multiply_add(-1, T(L), L, 1, P)
        for i in range(n):  # the same as the line above gives, but free of its cancellation
            for j in range(rows):
                self.P[i, j] = self.P[j, i] = self.Kt[i, j] * self.R[i]
        symmetrise(P, rows)
        multiply(dense(&self.e[0], 1, n), Kt, dense(&self.dxi[0], 1, rows))
        if self.learns:
            memcpy(&self.HV[0, 0], &self.V[0, 0], n * wide * sizeof(double))
            multiply_add(-1, T(Kt), view(self.HV), 1, view(self.V))
            for i in range(rows):
                self.dxi[i] += dot(wide, &self.V[i, 0], &self.dw[0])
        for i in range(n):
            self.x[i] = self.y[i] - self.e[i] + self.dxi[i]  # on the same turn as y, if it is an angle
            self.dynamics.load[i] += self.dxi[rows - n + i]
        self.shift(&self.z[0], &self.x[0])
        for j in range(1, self.lags):
            axpy(n, 1, &self.dxi[j * n], &self.z[j * (self.m + n) + self.m])


cdef inline double _larger(double size, double value) nogil:
    return INFINITY if isnan(value) else fmax(size, fabs(value))
