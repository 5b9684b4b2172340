# Dense linear algebra for the kernels. Nothing here allocates, or checks a shape.
# `ld` is the distance between rows.

from libc.math cimport M_PI, floor, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm

from lpc_ros.control._gemm cimport Matrix, tiled


cdef inline double wrap(double angle) nogil:
    return angle - 2 * M_PI * floor((angle + M_PI) / (2 * M_PI))


cdef inline double clip(double value, double low, double high) nogil:
    """NaN stays NaN."""
    return low if value < low else (high if value > high else value)


cdef inline double dot(int count, const double* a, const double* b) nogil:
    """Four sums that do not wait for each other."""
    cdef double first = 0, second = 0, third = 0, fourth = 0
    cdef int i = 0
    while i + 3 < count:
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
        third += a[i + 2] * b[i + 2]
        fourth += a[i + 3] * b[i + 3]
        i += 4
    while i < count:
        first += a[i] * b[i]
        i += 1
    return (first + third) + (second + fourth)


cdef inline void axpy(int count, double scale, const double* x, double* y) nogil:
    """y += scale x."""
    cdef int i
    for i in range(count):
        y[i] += scale * x[i]


cdef inline Matrix dense(const double* data, int rows, int columns) nogil:
    """The matrix whose rows stand end to end from `data` on."""
    cdef Matrix M
    M.data, M.rows, M.columns, M.down, M.across = <double*>data, rows, columns, columns, 1
    return M


cdef inline Matrix view(double[:, ::1] array) nogil:
    return dense(&array[0, 0], array.shape[0], array.shape[1])


cdef inline Matrix block(Matrix M, int top, int left, int rows, int columns) nogil:
    M.data += top * M.down + left * M.across
    M.rows, M.columns = rows, columns
    return M


cdef inline Matrix T(Matrix M) nogil:
    """The transpose. It may only be a factor of a product: all else takes rows to be contiguous."""
    M.rows, M.columns, M.down, M.across = M.columns, M.rows, M.across, M.down
    return M


cdef inline double* row(Matrix M, int i) nogil:
    return M.data + i * M.down


cdef inline void copy(Matrix A, Matrix C) nogil:
    """C = A."""
    cdef int i
    for i in range(A.rows):
        memcpy(row(C, i), row(A, i), A.columns * sizeof(double))


cdef inline void add(double scale, Matrix A, Matrix C) nogil:
    """C += scale A."""
    cdef int i
    for i in range(A.rows):
        axpy(A.columns, scale, row(A, i), row(C, i))


cdef inline void multiply(Matrix A, Matrix B, Matrix C) nogil:
    """C = A B."""
    multiply_add(1, A, B, 0, C)


cdef inline void multiply_add(double scale, Matrix A, Matrix B, double keep, Matrix C) nogil:
    """C = scale A B + keep C: by a plain loop for the smallest, else by `tiled` if it can, else by BLAS."""
    cdef int i, j, k
    cdef double total
    if C.rows * C.columns * A.columns > 32:
        if not (B.across == 1 and tiled(scale, &A, &B, keep, &C)):
            _blas(scale, &A, &B, keep, &C)
        return
    for i in range(C.rows):
        for j in range(C.columns):
            total = 0
            for k in range(A.columns):
                total += A.data[i * A.down + k * A.across] * B.data[k * B.down + j * B.across]
            row(C, i)[j] = scale * total + (keep * row(C, i)[j] if keep else 0)


cdef inline void _blas(double scale, Matrix* A, Matrix* B, double keep, Matrix* C) nogil:
    """BLAS stores by columns, so it is asked for Cᵀ = Bᵀ Aᵀ."""
    cdef bint a_plain = A.across == 1 and A.down >= A.columns
    cdef bint b_plain = B.across == 1 and B.down >= B.columns
    cdef char a_form = b"N" if a_plain else b"T", b_form = b"N" if b_plain else b"T"
    dgemm(
        &b_form, &a_form, &C.columns, &C.rows, &A.columns, &scale, B.data, &B.down if b_plain else &B.across,
        A.data, &A.down if a_plain else &A.across, &keep, C.data, &C.down,
    )


cdef inline void symmetrise(Matrix M, int rows) nogil:
    """Make the first rows equal to the first columns, without changing the symmetric part of M."""
    cdef int i, j
    for i in range(1, M.rows):
        for j in range(min(i, rows)):
            row(M, i)[j] = row(M, j)[i] = 0.5 * (row(M, i)[j] + row(M, j)[i])


cdef inline double cholesky_row(int i, double* a, int ld) nogil:
    """Turn row i of A, left of the diagonal, into that of L with L Lᵀ = A. Returns L's squared pivot."""
    cdef int j
    for j in range(i):
        a[i * ld + j] = (a[i * ld + j] - dot(j, a + i * ld, a + j * ld)) / a[j * ld + j]
    return a[i * ld + i] - dot(i, a + i * ld, a + i * ld)


cdef inline void inverse_root(int size, double* a, int ld, double* out) nogil:
    """L⁻¹ (size, size), where L Lᵀ = A, so that A⁻¹ = outᵀ out. Spoils A. Gives NaN unless A is definite."""
    cdef int i, j
    cdef double* line
    cdef double reciprocal
    for i in range(size):
        a[i * ld + i] = sqrt(cholesky_row(i, a, ld))
        line, reciprocal = out + i * size, 1 / a[i * ld + i]
        for j in range(size):
            line[j] = 0
        line[i] = reciprocal
        for j in range(i):
            axpy(j + 1, -a[i * ld + j] * reciprocal, out + j * size, line)
