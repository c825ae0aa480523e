/* One-dimensional transforms of a line of vectors.
 *
 * Towards real space the passes decimate in frequency and leave the points in a scrambled order; the
 * way back undoes them one by one. Nothing is ever reordered: the caller scrambles its grid instead.
 * A pass of radix r works on runs of `span` points, with butterflies at stride span / r.
 */

INLINE void spread_run(int r, int m, const REAL *twiddle, const cvec *source, const int *table, int gathers,
                       cvec *line)
{
    for (int j = 0; j < m; j++) {
        cvec x[MAX_RADIX];
        UNROLLED for (int a = 0; a < r; a++) x[a] = gathers ? source[table[j + a * m]] : line[j + a * m];
        dft(r, x);
        if (twiddle && j) {
            const REAL *w = twiddle + 2 * r * j;
            line[j] = x[0];
            UNROLLED for (int b = 1; b < r; b++) line[j + b * m] = turn(x[b], w[2 * b], w[2 * b + 1]);
        } else {
            UNROLLED for (int b = 0; b < r; b++) line[j + b * m] = x[b];
        }
    }
}

INLINE void collect_run(int r, int m, const REAL *twiddle, cvec *target, const int *table, int scatters,
                        cvec *line)
{
    for (int j = 0; j < m; j++) {
        cvec x[MAX_RADIX];
        UNROLLED for (int b = 0; b < r; b++) x[b] = exchange(line[j + b * m]);
        if (twiddle && j) {
            const REAL *w = twiddle + 2 * r * j;
            UNROLLED for (int b = 1; b < r; b++) x[b] = turn(x[b], w[2 * b], w[2 * b + 1]);
        }
        dft(r, x);
        UNROLLED for (int a = 0; a < r; a++)
            *(scatters ? target + table[j + a * m] : line + j + a * m) = exchange(x[a]);
    }
}

INLINE int radix_of(const Axis *axis, int pass) { return axis->passes[2 * pass]; }

INLINE const REAL *twiddles_of(const Axis *axis, int pass)
{
    const int start = axis->passes[2 * pass + 1];
    return start < 0 ? NULL : (const REAL *)axis->twiddles + 2 * start;
}

/* All passes but the last, reading source[table[.]]. */
static void spread(const Axis *axis, const cvec *source, const int *table, cvec *line)
{
    const int n = axis->size;
    int span = n;
    WITH_RADIX(radix_of(axis, 0), span /= R; spread_run(R, span, twiddles_of(axis, 0), source, table, 1, line))
    for (int pass = 1; pass < axis->count - 1; pass++) {
        WITH_RADIX(radix_of(axis, pass), span /= R; for (cvec *run = line; run < line + n; run += span * R)
                       spread_run(R, span, twiddles_of(axis, pass), NULL, NULL, 0, run))
    }
}

/* The adjoint of spread. */
static void collect(const Axis *axis, cvec *target, const int *table, cvec *line)
{
    const int n = axis->size;
    int span = radix_of(axis, axis->count - 1);
    for (int pass = axis->count - 2; pass > 0; pass--) {
        WITH_RADIX(radix_of(axis, pass), for (cvec *run = line; run < line + n; run += span * R)
                       collect_run(R, span, twiddles_of(axis, pass), NULL, NULL, 0, run); span *= R)
    }
    WITH_RADIX(radix_of(axis, 0), collect_run(R, span, twiddles_of(axis, 0), target, table, 1, line))
}

/* The last pass, writing the points `stride` apart. */
static void finish(const Axis *axis, const cvec *line, cvec *points, ptrdiff_t stride)
{
    const int n = axis->size;
    WITH_RADIX(radix_of(axis, axis->count - 1), for (int i = 0; i < n; i += R) {
        cvec x[MAX_RADIX];
        UNROLLED for (int a = 0; a < R; a++) x[a] = line[i + a];
        dft(R, x);
        UNROLLED for (int a = 0; a < R; a++) points[(i + a) * stride] = x[a];
    })
}

/* The adjoint of finish. */
static void begin(const Axis *axis, cvec *line, const cvec *points, ptrdiff_t stride)
{
    const int n = axis->size;
    WITH_RADIX(radix_of(axis, axis->count - 1), for (int i = 0; i < n; i += R) {
        cvec x[MAX_RADIX];
        UNROLLED for (int a = 0; a < R; a++) x[a] = exchange(points[(i + a) * stride]);
        dft(R, x);
        UNROLLED for (int a = 0; a < R; a++) line[i + a] = exchange(x[a]);
    })
}

/* finish, a product with a real function, and begin, without leaving the registers. */
static void finish_multiply_begin(const Axis *axis, cvec *line, const REAL *factor)
{
    const int n = axis->size;
    WITH_RADIX(radix_of(axis, axis->count - 1), for (int i = 0; i < n; i += R) {
        cvec x[MAX_RADIX];
        UNROLLED for (int a = 0; a < R; a++) x[a] = line[i + a];
        dft(R, x);
        UNROLLED for (int a = 0; a < R; a++) x[a] = exchange(scale(x[a], factor[i + a]));
        dft(R, x);
        UNROLLED for (int a = 0; a < R; a++) line[i + a] = exchange(x[a]);
    })
}
