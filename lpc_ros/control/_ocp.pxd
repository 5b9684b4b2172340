# The OCP iteration of equations (23) and (27), for the kernels of both methods. `solver.py` has it in NumPy.
# Matrices are dense and row-major.

from libc.string cimport memcpy

from lpc_ros.control._linalg cimport T, axpy, dense, inverse_root, multiply


cdef inline void ocp_gains(int size, double* hessian, double* R_d, double* alpha, double* beta) nogil:
    """α = (R_d + L'')⁻¹ and β = α R_d. They are not finite unless R_d + L'' is positive definite."""
    cdef double* root = beta  # α = rootᵀ root; β is not needed until then
    memcpy(alpha, hessian, size * size * sizeof(double))
    axpy(size * size, 1, R_d, alpha)
    inverse_root(size, alpha, size, root)
    multiply(T(dense(root, size, size)), dense(root, size, size), dense(alpha, size, size))
    multiply(dense(alpha, size, size), dense(R_d, size, size), dense(beta, size, size))


cdef inline void ocp_step(
    int size, int columns, int i, double* alpha, double* beta, double* gradient, double* g, double* spare
) nogil:
    """g = ĝ_i, by ĝ_0 = α L' and ĝ_i = α L' + β ĝ_i-1, for each column L' of `gradient` (size, columns).

    Unrolled, ĝ_i is the sum of βᵏ ĝ_0 for k up to i. `spare` has room for two such terms.
    """
    cdef int count = size * columns, _
    cdef double* term = spare
    cdef double* next_term = spare + count
    multiply(dense(alpha, size, size), dense(gradient, size, columns), dense(term, size, columns))
    memcpy(g, term, count * sizeof(double))
    for _ in range(i):
        multiply(dense(beta, size, size), dense(term, size, columns), dense(next_term, size, columns))
        axpy(count, 1, next_term, g)
        term, next_term = next_term, term
