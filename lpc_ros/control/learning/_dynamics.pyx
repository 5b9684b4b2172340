"""A model's features, its prediction x⁺ = x + d + W φ(z), and their derivatives."""

cimport cython
from libc.math cimport cos, sin, tanh
from libc.string cimport memcpy

from lpc_ros.control._gemm cimport Matrix
from lpc_ros.control._linalg cimport axpy, clip, dense, dot, row, wrap

import functools

import numpy as np

from lpc_ros.control.basis import product_table

GROWTH = 4.0  # factor by which a variable's highest power may grow beyond the data, before it is held


@functools.lru_cache(maxsize=8)
def _tables(terms, shape):
    """`product_table` as arrays, which all evaluators of one model share."""
    padded = np.ndarray(shape, np.intc, terms).tolist()
    pairs, chosen, derivatives = product_table([[tuple([f for f in t if f >= 0]) for t in b] for b in padded])
    return (
        np.array(pairs, np.intc).reshape(-1, 2),
        np.array(chosen, np.intc),
        np.array(sum(derivatives, []), np.intc).reshape(-1, 4),
        np.cumsum([0, *map(len, derivatives)], dtype=np.intc),
    )


@cython.final
cdef class Dynamics:
    """Evaluates a `Model` in place: what the filter learns shows here at once.

    It stands at one window at a time. `entries` holds that window's scaled variables, then the same held
    within reach of the data, then the soft signs. `products` are those of `product_table`, over all entries
    but the first kind. A state's features are the variables, followed by its own terms among the products.
    """

    def __init__(self, model):
        model.check()
        features, terms = model.features, model.terms
        self.n, self.m, self.window = features.n, features.m, features.window
        self.variables, self.size = len(features.centre), model.weights.shape[1]
        self.angles, self.sign_of = features.angles.astype(np.intc), features.sign_of.astype(np.intc)
        self.heading, self.centre, self.gain = features.heading, features.centre, features.gain
        self.low, self.high, self.sign_gain = features.low, features.high, features.sign_gain
        tables = _tables(terms.astype(np.intc).tobytes(), terms.shape)
        self.pairs, self.terms, self.derivatives, self.first_derivative = tables
        self.products = np.ones(self.pairs.shape[0] + 1)
        used = terms[model.fitted[:, self.variables :] != 0]
        powers = (used[:, :, None] == np.arange(self.variables)).sum(axis=1).max(axis=0, initial=2)
        self.reach = (GROWTH ** (1 / powers) - 1) / 2  # of each variable beyond the data, in ranges
        varying = sorted(set(range(self.n)) - set(model.invariant_states))
        self.watched = np.flatnonzero(features.of_states(varying)[: self.variables]).astype(np.intc)
        self.seen = np.array([features.low, features.high])
        self.weights, self.load = model.weights, model.load
        self.entries = np.zeros(2 * self.variables + len(features.sign_of))
        self.slope = np.zeros(self.variables)

    def next_states(self, const double[:, ::1] z):
        """The predictions (k, n) from windows (k, d). Angles are not wrapped."""
        cdef double[:, ::1] out = np.empty((_rows(self, z), self.n))
        cdef Py_ssize_t k
        with nogil:
            for k in range(z.shape[0]):
                self.predict(&z[k, 0], &out[k, 0])
        return out.base

    def jacobians(self, const double[:, ::1] z):
        """The derivatives (k, n, d) of those predictions."""
        cdef double[:, :, ::1] out = np.empty((_rows(self, z), self.n, self.window))
        cdef double[::1] x_next = np.empty(self.n)
        cdef Py_ssize_t k
        with nogil:
            for k in range(z.shape[0]):
                self.linearise(&z[k, 0], &x_next[0], dense(&out[k, 0, 0], self.n, self.window))
        return out.base

    def regressors(self, const double[:, ::1] z, int state):
        """The features φ (k, size) of one state."""
        cdef double[:, ::1] out = np.empty((_rows(self, z), self.size))
        cdef Py_ssize_t k
        if not 0 <= state < self.n:
            raise ValueError(f"state is {state}; expected 0 to {self.n - 1}")
        with nogil:
            for k in range(z.shape[0]):
                self.expand(&z[k, 0])
                self.features(state, &out[k, 0])
        return out.base

    def take_in(self, const double[::1] z):
        """Widen the range that has been seen to the window that ends z. The model's own range takes only
        the variables that are within reach, as only there have its products been tested."""
        cdef int c
        cdef double value
        _check_window(self, z)
        self.place(&z[z.shape[0] - self.window])
        for c in range(self.variables):
            value = self.entries[c]
            self.seen[0, c], self.seen[1, c] = min(self.seen[0, c], value), max(self.seen[1, c], value)
            if self.held(c) == value:
                self.low[c], self.high[c] = min(self.low[c], value), max(self.high[c], value)

    def outside(self, const double[::1] z, double margin):
        """Whether the window that starts z has a present state beyond the range that has been seen, by over
        `margin` of that range or of a half-range. States that the model does not depend on never are."""
        cdef int i, c
        cdef double room
        _check_window(self, z)
        self.place(&z[0])
        for i in range(self.watched.shape[0]):
            c = self.watched[i]
            room = margin * max(self.seen[1, c] - self.seen[0, c], 1)
            if not self.seen[0, c] - room <= self.entries[c] <= self.seen[1, c] + room:
                return True
        return False

    cdef void place(self, const double* z) nogil:
        """Set the scaled variables of the window z."""
        cdef int width = self.m + self.n, c, i, lag
        memcpy(&self.entries[0], z, self.window * sizeof(double))
        for lag in range(1, self.window // width):
            for c in range(lag * width + self.m, (lag + 1) * width):
                self.entries[c] = z[c - width] - z[c]
            for i in range(self.angles.shape[0]):
                c = lag * width + self.m + self.angles[i]
                self.entries[c] = wrap(self.entries[c])
        for i in range(self.angles.shape[0]):
            c = self.m + self.angles[i]
            self.entries[c] = sin(z[c] - self.heading[i])
            self.entries[self.window + i] = cos(z[c] - self.heading[i])
        for c in range(self.variables):
            self.entries[c] = (self.entries[c] - self.centre[c]) * self.gain[c]

    cdef double held(self, int c) nogil:
        """Variable c, held within reach of the data."""
        cdef double reach = self.reach[c] * (self.high[c] - self.low[c])
        return clip(self.entries[c], self.low[c] - reach, self.high[c] + reach)

    cdef void expand(self, const double* z) nogil:
        """Stand at the window z."""
        cdef int count = self.variables, c, i
        cdef double* factors = &self.entries[count]
        self.place(z)
        for c in range(count):
            factors[c] = self.held(c)
        for i in range(self.sign_of.shape[0]):
            c = self.sign_of[i]
            factors[count + i] = tanh((self.entries[c] + self.centre[c] * self.gain[c]) * self.sign_gain[i])
        for i in range(self.pairs.shape[0]):
            self.products[i + 1] = self.products[self.pairs[i, 0]] * factors[self.pairs[i, 1]]

    cdef void features(self, int state, double* out) nogil:
        """φ (size,) of one state, where it stands."""
        cdef int k
        memcpy(out, &self.entries[0], self.variables * sizeof(double))
        for k in range(self.size - self.variables):
            out[self.variables + k] = self.products[self.terms[state, k]]

    cdef void predict(self, const double* z, double* x_next) nogil:
        """Stand at the window z, and set its next state (n,)."""
        cdef int count = self.variables, i, k
        cdef const double* weights
        cdef double step
        self.expand(z)
        for i in range(self.n):
            weights, step = &self.weights[i, 0], 0
            for k in range(self.size - count):
                step += weights[count + k] * self.products[self.terms[i, k]]
            x_next[i] = z[self.m + i] + (self.load[i] + dot(count, weights, &self.entries[0]) + step)

    cdef void linearise(self, const double* z, double* x_next, Matrix fz) nogil:
        """As `predict`, and set the Jacobian in the first d columns of fz."""
        cdef int i
        self.predict(z, x_next)
        for i in range(self.n):
            self.differentiate(i, row(fz, i))

    cdef void differentiate(self, int state, double* out) nogil:
        """The gradient (d,) of one next state where it stands, by the chain rule through `expand`."""
        cdef int count = self.variables, width = self.m + self.n, c, i, end, factor, a, b, lag
        cdef const double* weights = &self.weights[state, 0]
        cdef const int* term
        cdef double* slope = &self.slope[0]
        cdef double total, value
        memcpy(slope, weights, count * sizeof(double))
        i, end = self.first_derivative[state], self.first_derivative[state + 1]
        while i < end:  # one factor's derivatives stand together
            factor, total = self.derivatives[i, 0], 0
            while i < end and self.derivatives[i, 0] == factor:
                term = &self.derivatives[i, 0]
                total += weights[count + term[1]] * term[2] * self.products[term[3]]
                i += 1
            value = self.entries[count + factor]
            if factor >= count:  # a soft sign
                c = factor - count
                slope[self.sign_of[c]] += total * (1 - value * value) * self.sign_gain[c]
            elif value == self.entries[factor]:  # a variable that is not held
                slope[factor] += total
        for c in range(count):
            slope[c] *= self.gain[c]
        memcpy(out, slope, self.window * sizeof(double))
        for i in range(self.angles.shape[0]):
            a, b = self.m + self.angles[i], self.window + i  # the sine and the cosine
            out[a] = (
                slope[a] * (self.entries[b] / self.gain[b] + self.centre[b])
                - slope[b] * (self.entries[a] / self.gain[a] + self.centre[a])
            )
        for lag in range(1, self.window // width):
            c = lag * width + self.m
            axpy(self.n, 1, slope + c, out + c - width)
            for i in range(self.n):
                out[c + i] = -slope[c + i]
        out[self.m + state] += 1


cdef int _check_window(Dynamics dynamics, const double[::1] z) except -1:
    if z.shape[0] < dynamics.window:
        raise ValueError(f"the window has {z.shape[0]} entries; expected {dynamics.window} or more")
    return 0


cdef Py_ssize_t _rows(Dynamics dynamics, const double[:, ::1] z) except -1:
    if z.shape[1] != dynamics.window:
        raise ValueError(f"the windows have {z.shape[1]} columns; expected {dynamics.window}")
    return z.shape[0]
