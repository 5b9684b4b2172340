cimport cython

from lpc_ros.control._gemm cimport Matrix


@cython.final
cdef class Dynamics:
    cdef readonly int n, m, window, variables, size
    cdef int[::1] angles, sign_of, first_derivative, watched
    cdef int[:, ::1] pairs, terms, derivatives
    cdef double[::1] heading, centre, gain, low, high, reach, sign_gain, load
    cdef double[:, ::1] weights, seen
    cdef double[::1] entries, products  # of the window at which it stands
    cdef double[::1] slope  # workspace

    cdef void place(self, const double* z) nogil
    cdef double held(self, int c) nogil
    cdef void expand(self, const double* z) nogil
    cdef void features(self, int state, double* out) nogil
    cdef void predict(self, const double* z, double* x_next) nogil
    cdef void linearise(self, const double* z, double* x_next, Matrix fz) nogil
    cdef void differentiate(self, int state, double* out) nogil
