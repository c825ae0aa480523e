/* Between rows of coefficients and vectors with one row in each lane.
 *
 * On a half sphere a lane carries two real functions a and b as a + ib. Their stored coefficients are
 * sqrt(2) times the true ones, except the first, G = 0. Slot g holds G and slot length + g holds -G.
 */

#define SQRT_HALF 0.70710678118654752440
#define STRETCH 32 /* coefficients transposed at a time, so that both sides stay in the first cache */

INLINE int clamp_lanes(ptrdiff_t rows) { return rows < 0 ? 0 : rows < LANES ? (int)rows : LANES; }

/* Many short runs through memory are more than the processor foresees. */
INLINE void fetch_next_stretch(const REAL *rows, int lanes, ptrdiff_t stride)
{
    for (int lane = 0; lane < lanes; lane++) fetch(rows + lane * stride + 2 * STRETCH, 2 * STRETCH * sizeof(REAL));
}

static void load_rows(const Job *job, ptrdiff_t first, ptrdiff_t start, int count, cvec *slots)
{
    const int lanes = clamp_lanes(job->rows - first);
    if (lanes < LANES) memset(slots + start, 0, count * sizeof(cvec));
    if (!lanes) return;
    const REAL *rows = (const REAL *)job->in + 2 * (first * job->length + start);
    fetch_next_stretch(rows, lanes, 2 * job->length);
    transpose(lanes, 2 * count, rows, 2 * job->length, (REAL *)(slots + start), LANES);
}

static void store_rows(const Job *job, ptrdiff_t first, ptrdiff_t start, int count, const cvec *slots)
{
    const int lanes = clamp_lanes(job->rows - first);
    if (!lanes) return;
    REAL *rows = (REAL *)job->out + 2 * (first * job->length + start);
    fetch_next_stretch(rows, lanes, 2 * job->length);
    transpose(2 * count, lanes, (const REAL *)(slots + start), LANES, rows, 2 * job->length);
}

INLINE cvec conjugate(cvec a) { return (cvec){a.re, -a.im}; }

INLINE int stretch_from(const Job *job, ptrdiff_t start)
{
    return job->length - start < STRETCH ? (int)(job->length - start) : STRETCH;
}

static void pack(const Job *job, ptrdiff_t first, cvec *slots)
{
    cvec *mirror = slots + job->length;
    for (ptrdiff_t start = 0; start < job->length; start += STRETCH) {
        const int count = stretch_from(job, start);
        load_rows(job, first, start, count, slots);
        if (!job->half) continue;
        load_rows(job, first + LANES, start, count, mirror);
        if (!start) slots[0].im = mirror[0].re;
        for (ptrdiff_t g = start ? start : 1; g < start + count; g++) {
            const cvec a = scale(slots[g], SQRT_HALF), b = scale(mirror[g], SQRT_HALF);
            slots[g] = add_i(a, b);
            mirror[g] = conjugate(sub_i(a, b));
        }
    }
}

static void unpack(const Job *job, ptrdiff_t first, cvec *slots)
{
    cvec *mirror = slots + job->length;
    if (job->half) {
        mirror[0] = (cvec){slots[0].im, {0}};
        slots[0].im = (vec){0};
    }
    for (ptrdiff_t start = 0; start < job->length; start += STRETCH) {
        const int count = stretch_from(job, start);
        if (job->half) {
            for (ptrdiff_t g = start ? start : 1; g < start + count; g++) {
                const cvec plus = scale(slots[g], SQRT_HALF), minus = conjugate(scale(mirror[g], SQRT_HALF));
                const cvec ib = sub(plus, minus);
                slots[g] = add(plus, minus);
                mirror[g] = (cvec){ib.im, -ib.re};
            }
            store_rows(job, first + LANES, start, count, mirror);
        }
        store_rows(job, first, start, count, slots);
    }
}

static vec weights_from(const Job *job, ptrdiff_t first)
{
    vec weights = {0};
    for (int lane = 0; lane < clamp_lanes(job->rows - first); lane++) weights[lane] = job->weights[first + lane];
    return weights;
}

INLINE REAL lane_sum(vec v)
{
    typedef REAL narrow __attribute__((vector_size(16)));
    union { vec whole; narrow part[BYTES / 16]; } split = {v};
    narrow sum = split.part[0];
    UNROLLED for (int i = 1; i < BYTES / 16; i++) sum += split.part[i];
    const int last = 16 / sizeof(REAL) - 1;
    return last == 1 ? sum[0] + sum[1] : (sum[0] + sum[1]) + (sum[last - 1] + sum[last]);
}

/* The two components of a spinor sit in neighbouring lanes: these exchange them, and give +1, -1. */
INLINE vec partner(vec v)
{
    vec other;
    UNROLLED for (int lane = 0; lane < LANES; lane++) other[lane] = v[lane ^ 1];
    return other;
}

INLINE vec spin_signs(void)
{
    vec signs;
    UNROLLED for (int lane = 0; lane < LANES; lane++) signs[lane] = lane & 1 ? -1 : 1;
    return signs;
}
