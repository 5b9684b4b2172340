# The OCP iteration of equations (23) and (27), for the kernels of both methods. `solver.py` has it in NumPy.
# Matrices are dense and row-major.

from libc.string cimport memcpy

from lpc_ros.control._linalg cimport axpy, gemm, inverse_root


cdef inline void multiply(
    int size, int columns, double scale, double* A, double* B, double keep, double* C
) nogil:
    """C = scale A B + keep C, for A (size, size) and B (size, columns). `keep` is 0 or 1."""
    gemm(False, False, size, columns, size, scale, A, size, B, columns, keep, C, columns)


cdef inline void ocp_gains(int size, double* hessian, double* R_d, double* alpha, double* beta) nogil:
    """α = (R_d + L'')⁻¹ and β = α R_d. They are not finite unless R_d + L'' is positive definite."""
    cdef double* root = beta  # α = rootᵀ root; β is not needed until then
    memcpy(alpha, hessian, size * size * sizeof(double))
    axpy(size * size, 1, R_d, alpha)
    inverse_root(size, alpha, size, root)
    gemm(True, False, size, size, size, 1, root, size, root, size, 0, alpha, size)
    multiply(size, size, 1, alpha, R_d, 0, beta)


cdef inline void ocp_step(
    int size, int columns, int i, double* alpha, double* beta, double* gradient, double* g, double* spare
) nogil:
    """g = ĝ_i, by ĝ_0 = α L' and ĝ_i = α L' + β ĝ_i-1, for each column L' of `gradient` (size, columns).

    Unrolled, ĝ_i is the sum of βᵏ ĝ_0 for k up to i. `spare` has room for two such terms.
    """
    cdef int count = size * columns, _
    cdef double* term = spare
    cdef double* next_term = spare + count
    multiply(size, columns, 1, alpha, gradient, 0, term)
    memcpy(g, term, count * sizeof(double))
    for _ in range(i):
        multiply(size, columns, 1, beta, term, 0, next_term)
        axpy(count, 1, next_term, g)
        term, next_term = next_term, term
