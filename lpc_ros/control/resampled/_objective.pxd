cimport cython

from lpc_ros.control._gemm cimport Matrix
from lpc_ros.control.resampled._steady cimport SteadyState


@cython.final
cdef class Objective:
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

    cdef void aim(self, const double* reference, bint warm) nogil
    cdef void start(self, Matrix path) nogil
    cdef void error(self, int j, const double* x, double* e) nogil
    cdef double cost(self, int j, const double* z) nogil
    cdef double expand(self, int j, const double* z, double* lz, Matrix lzz) nogil
    cdef double tracking(self, int j, const double* z, double* lz) nogil
    cdef double moving(self, int j, const double* z, double* lz) nogil
    cdef double caution(self, int j, const double* z, double* lz) nogil
    cdef double crossing(self, int i, double x) nogil
    cdef bint update_active(self, Matrix path, Matrix ahead, bint keep) nogil
