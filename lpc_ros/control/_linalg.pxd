# Dense linear algebra on row-major blocks, for the compiled kernel. `ld` is the distance between rows.

from libc.math cimport M_PI, floor, sqrt
from scipy.linalg.cython_blas cimport dgemm


cdef inline double wrap(double angle) nogil:
    return angle - 2 * M_PI * floor((angle + M_PI) / (2 * M_PI))


cdef inline double clip(double value, double low, double high) nogil:
    """NaN stays NaN."""
    return low if value < low else (high if value > high else value)


cdef inline double dot(int count, const double* a, const double* b) nogil:
    cdef double even = 0, odd = 0
    cdef int i
    for i in range(0, count - 1, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    return even + odd + (a[count - 1] * b[count - 1] if count & 1 else 0)


cdef inline void axpy(int count, double scale, const double* x, double* y) nogil:
    """y += scale x."""
    cdef int i
    for i in range(count):
        y[i] += scale * x[i]


cdef inline void gemm(
    bint a_transposed, bint b_transposed, int rows, int columns, int inner, double scale,
    double* a, int lda, double* b, int ldb, double keep, double* c, int ldc,
) nogil:
    """C = scale A B + keep C. The smallest products cost less than a call of BLAS."""
    cdef char flag_a = b"T" if a_transposed else b"N", flag_b = b"T" if b_transposed else b"N"
    cdef int a_row = 1 if a_transposed else lda, a_step = lda if a_transposed else 1
    cdef int b_column = ldb if b_transposed else 1, b_step = 1 if b_transposed else ldb
    cdef int i, j, k
    cdef double total
    if rows * columns * inner > 100:
        dgemm(&flag_b, &flag_a, &columns, &rows, &inner, &scale, b, &ldb, a, &lda, &keep, c, &ldc)
        return
    for i in range(rows):
        for j in range(columns):
            total = 0
            for k in range(inner):
                total += a[i * a_row + k * a_step] * b[j * b_column + k * b_step]
            c[i * ldc + j] = scale * total + (keep * c[i * ldc + j] if keep else 0)


cdef inline void symmetrise(int size, double* a, int ld) nogil:
    cdef int i, j
    for i in range(size):
        for j in range(i):
            a[i * ld + j] = a[j * ld + i] = 0.5 * (a[i * ld + j] + a[j * ld + i])


cdef inline double cholesky_row(int i, double* a, int ld) nogil:
    """Turn row i of A, left of the diagonal, into that of L with L Lᵀ = A. Returns L's squared pivot."""
    cdef int j
    for j in range(i):
        a[i * ld + j] = (a[i * ld + j] - dot(j, a + i * ld, a + j * ld)) / a[j * ld + j]
    return a[i * ld + i] - dot(i, a + i * ld, a + i * ld)


cdef inline void inverse_root(int size, double* a, int ld, double* out) nogil:
    """L⁻¹ (size, size), where L Lᵀ = A, so that A⁻¹ = outᵀ out. Spoils A. Gives NaN unless A is definite."""
    cdef int i, j
    cdef double* row
    cdef double reciprocal
    for i in range(size):
        a[i * ld + i] = sqrt(cholesky_row(i, a, ld))
        row, reciprocal = out + i * size, 1 / a[i * ld + i]
        for j in range(size):
            row[j] = 0
        row[i] = reciprocal
        for j in range(i):
            axpy(j + 1, -a[i * ld + j] * reciprocal, out + j * size, row)
