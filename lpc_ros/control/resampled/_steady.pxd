from lpc_ros.control.learning._dynamics cimport Dynamics


cdef class SteadyState:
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

    cdef void linearise(self, const double* u, const double* x) nogil
    cdef void holding_input(self, const double* reference, double* out) nogil
