cdef class Actor:
    # Settings, and the problem that the caller poses
    cdef int m, columns, max_iterations
    cdef bint ocp
    cdef double rate, tolerance
    cdef double[:, ::1] effort
    cdef double[::1] lower, upper
    cdef unsigned char[:, ::1] follows  # (2, m): of the lower and of the upper limits
    cdef readonly long iterations  # summed until the caller resets it

    # The active-set method's iterate: a feasible input, and for each entry -1 or 1 on a limit, or 0
    cdef double[::1] u
    cdef int[::1] side

    # Workspace of `fit_free`, over the free inputs alone
    cdef int[::1] free
    cdef double[::1] scale
    cdef double[:, ::1] Q_uu, Q_us, R_d, inverse, K

    # Workspace of `invert`
    cdef double[:, ::1] alpha, beta, gradient, step, spare

    cdef bint fit(self, double* critic, int ld, int previous, double* actor) nogil
    cdef void fix_active(self, int previous, double* actor) nogil
    cdef bint step_to_limit(self, double* actor) nogil
    cdef bint release(self, double* critic, int ld) nogil
    cdef void fit_free(self, double* critic, int ld, double* actor) nogil
    cdef int invert(self, int size, double* Q_uu, double* R_d, double* inverse) nogil
