/* Moving numbers about: transposes by small squares, and hints for the caches. */

#define SIDE ((int)(16 / sizeof(REAL)))

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (__typeof__(a)){__VA_ARGS__})
#endif

/* Interleaving the upper rows with the lower ones, once for each factor 2 of the side, transposes a square. */
INLINE void transpose_square(const REAL *from, ptrdiff_t from_stride, REAL *to, ptrdiff_t to_stride)
{
    typedef int words __attribute__((vector_size(16)));
    words x[SIDE], y[SIDE];
    UNROLLED for (int i = 0; i < SIDE; i++) memcpy(x + i, from + i * from_stride, sizeof(words));
    UNROLLED for (int pass = 1; pass < SIDE; pass *= 2) {
        UNROLLED for (int i = 0; i < SIDE / 2; i++) {
            const words a = x[i], b = x[i + SIDE / 2];
            y[2 * i] = SIDE == 4 ? SHUFFLE(a, b, 0, 4, 1, 5) : SHUFFLE(a, b, 0, 1, 4, 5);
            y[2 * i + 1] = SIDE == 4 ? SHUFFLE(a, b, 2, 6, 3, 7) : SHUFFLE(a, b, 2, 3, 6, 7);
        }
        UNROLLED for (int i = 0; i < SIDE; i++) x[i] = y[i];
    }
    UNROLLED for (int i = 0; i < SIDE; i++) memcpy(to + i * to_stride, x + i, sizeof(words));
}

INLINE void transpose(int rows, int columns, const REAL *from, ptrdiff_t from_stride, REAL *to, ptrdiff_t to_stride)
{
    const int square_rows = rows - rows % SIDE, square_columns = columns - columns % SIDE;
    for (int i = 0; i < square_rows; i += SIDE)
        for (int j = 0; j < square_columns; j += SIDE)
            transpose_square(from + i * from_stride + j, from_stride, to + j * to_stride + i, to_stride);
    for (int i = 0; i < rows; i++)
        for (int j = i < square_rows ? square_columns : 0; j < columns; j++)
            to[j * to_stride + i] = from[i * from_stride + j];
}

/* Ask for memory that is about to be used. The address need not be valid. */
INLINE void fetch(const void *start, size_t bytes)
{
    for (size_t byte = 0; byte < bytes; byte += 64) __builtin_prefetch((const char *)start + byte, 0, 2);
}
