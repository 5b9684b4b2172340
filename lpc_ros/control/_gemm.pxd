# Products of small matrices. BLAS first copies both factors into its own layout, which at these sizes takes
# longer than the arithmetic. So on x86-64 a tile of the result, six rows high, is summed in vector registers
# straight from the factors. The widest registers that the processor has are chosen at run time.

cdef extern from *:
    """
    typedef struct { double *data; int rows, columns, down, across; } lpc_matrix;

    #if defined(__x86_64__) && defined(__GNUC__)
    typedef double lpc_v8 __attribute__((vector_size(64), aligned(8), may_alias));
    typedef double lpc_v4 __attribute__((vector_size(32), aligned(8), may_alias));
    typedef double lpc_v2 __attribute__((vector_size(16), aligned(8), may_alias));
    #define LPC_ARGUMENTS double scale, lpc_matrix *A, lpc_matrix *B, double keep, lpc_matrix *C

    /* Tiles of COUNT vectors V of SIZE numbers, from column j on, while all of them are needed.
       A tile's last vector may overlap the one before. */
    #define LPC_TILES(V, SIZE, COUNT)                                                                  \\
        while (columns - j > (COUNT - 1) * SIZE) {                                                     \\
            long at[COUNT];                                                                            \\
            V sum[6][COUNT];                                                                           \\
            for (int c = 0; c < COUNT; c++) {                                                          \\
                at[c] = c < COUNT - 1 || j + COUNT * SIZE <= columns ? j + c * SIZE : columns - SIZE;  \\
                for (int r = 0; r < 6; r++) sum[r][c] = (V){0};                                        \\
            }                                                                                          \\
            for (long k = 0; k < inner; k++)                                                           \\
                for (int r = 0; r < 6; r++)                                                            \\
                    for (int c = 0; c < COUNT; c++)                                                    \\
                        sum[r][c] += a[r][k * a_across] * *(const V *)(b + k * b_down + at[c]);        \\
            for (int r = 0; r < 6; r++) {                                                              \\
                double *out = result + (i + r) * c_down;                                               \\
                if (i + r == rows) break;                                                              \\
                for (int c = 0; c < COUNT; c++) sum[r][c] *= scale;                                    \\
                if (keep)                                                                              \\
                    for (int c = 0; c < COUNT; c++) sum[r][c] += keep * *(V *)(out + at[c]);           \\
                for (int c = 0; c < COUNT; c++) *(V *)(out + at[c]) = sum[r][c];                       \\
            }                                                                                          \\
            j += COUNT * SIZE;                                                                         \\
        }

    /* A tile that would pass the last row repeats that row, and stores it once. */
    #define LPC_ROWS(WIDEST)                                                                           \\
        const long rows = C->rows, columns = C->columns, inner = A->columns;                           \\
        const long a_across = A->across, b_down = B->down, c_down = C->down;                           \\
        const double *b = B->data, *a[6];                                                              \\
        double *result = C->data;                                                                      \\
        for (long i = 0, j = 0; i < rows; i += 6, j = 0) {                                             \\
            for (int r = 0; r < 6; r++) a[r] = A->data + (i + r < rows ? i + r : rows - 1) * A->down;  \\
            WIDEST LPC_TILES(lpc_v4, 4, 2) LPC_TILES(lpc_v2, 2, 2) LPC_TILES(double, 1, 1)             \\
        }

    __attribute__((target("avx512f,fma"), noclone)) static void lpc_avx512(LPC_ARGUMENTS) {
        LPC_ROWS(LPC_TILES(lpc_v8, 8, 3) LPC_TILES(lpc_v8, 8, 2))
    }
    __attribute__((target("avx2,fma"), noclone)) static void lpc_avx2(LPC_ARGUMENTS) { LPC_ROWS() }

    static inline int lpc_tiled(LPC_ARGUMENTS) {
        if (__builtin_cpu_supports("avx512f")) lpc_avx512(scale, A, B, keep, C);
        else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
            lpc_avx2(scale, A, B, keep, C);
        else return 0;
        return 1;
    }
    #else
    #define lpc_tiled(scale, A, B, keep, C) 0
    #endif
    """
    # Entry (i, j) is data[i * down + j * across]. A matrix does not own its data.
    ctypedef struct Matrix "lpc_matrix":
        double* data
        int rows
        int columns
        int down
        int across

    # C = scale A B + keep C, for B and C with `across` = 1. False if this processor needs BLAS for it.
    bint tiled "lpc_tiled"(double scale, Matrix* A, Matrix* B, double keep, Matrix* C) nogil
