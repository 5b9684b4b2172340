cimport cython

from lpc_ros.control._gemm cimport Matrix


@cython.final
cdef class Actor:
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

    cdef bint fit(self, Matrix Quz, const double* Qu, Matrix K, double* k) nogil
    cdef void fix_active(self, Matrix K, double* k) nogil
    cdef bint step_to_limit(self, const double* k) nogil
    cdef bint release(self, Matrix Quz, const double* Qu) nogil
    cdef void fit_free(self, Matrix Quz, const double* Qu, Matrix K, double* k) nogil
    cdef int invert(self, int size, double* Quu, double* R_d, double* inverse) nogil
