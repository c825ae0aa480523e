/* Between rows of coefficients and vectors with one row in each lane.
 *
 * On a half sphere a lane carries two real functions a and b as a + ib. Their stored coefficients are
 * sqrt(2) times the true ones, except the first, G = 0. Slot g holds G and slot length + g holds -G.
 */

#define SQRT_HALF 0.70710678118654752440
#define STRETCH 32 /* coefficients transposed at a time, so that both sides stay in the first cache */

INLINE int clamp_lanes(ptrdiff_t rows) { return rows < 0 ? 0 : rows < LANES ? (int)rows : LANES; }

static void load_rows(const Job *job, ptrdiff_t first, cvec *slots)
{
    const int lanes = clamp_lanes(job->rows - first);
    const ptrdiff_t length = job->length;
    if (lanes < LANES) memset(slots, 0, length * sizeof(cvec));
    for (ptrdiff_t start = 0; start < length; start += STRETCH) {
        const ptrdiff_t stop = start + STRETCH < length ? start + STRETCH : length;
        for (int lane = 0; lane < lanes; lane++) {
            const REAL *row = (const REAL *)job->in + 2 * (first + lane) * length;
            for (ptrdiff_t g = start; g < stop; g++) {
                ((REAL *)&slots[g].re)[lane] = row[2 * g];
                ((REAL *)&slots[g].im)[lane] = row[2 * g + 1];
            }
        }
    }
}

static void store_rows(const Job *job, ptrdiff_t first, const cvec *slots)
{
    const int lanes = clamp_lanes(job->rows - first);
    const ptrdiff_t length = job->length;
    for (ptrdiff_t start = 0; start < length; start += STRETCH) {
        const ptrdiff_t stop = start + STRETCH < length ? start + STRETCH : length;
        for (int lane = 0; lane < lanes; lane++) {
            REAL *row = (REAL *)job->out + 2 * (first + lane) * length;
            for (ptrdiff_t g = start; g < stop; g++) {
                row[2 * g] = ((const REAL *)&slots[g].re)[lane];
                row[2 * g + 1] = ((const REAL *)&slots[g].im)[lane];
            }
        }
    }
}

INLINE cvec conjugate(cvec a) { return (cvec){a.re, -a.im}; }

static void pack(const Job *job, ptrdiff_t first, cvec *slots)
{
    load_rows(job, first, slots);
    if (!job->half) return;
    cvec *mirror = slots + job->length;
    load_rows(job, first + LANES, mirror);
    slots[0].im = mirror[0].re;
    for (ptrdiff_t g = 1; g < job->length; g++) {
        const cvec a = scale(slots[g], SQRT_HALF), b = scale(mirror[g], SQRT_HALF);
        slots[g] = add_i(a, b);
        mirror[g] = conjugate(sub_i(a, b));
    }
}

static void unpack(const Job *job, ptrdiff_t first, cvec *slots)
{
    if (job->half) {
        cvec *mirror = slots + job->length;
        mirror[0] = (cvec){slots[0].im, {0}};
        slots[0].im = (vec){0};
        for (ptrdiff_t g = 1; g < job->length; g++) {
            const cvec plus = scale(slots[g], SQRT_HALF), minus = conjugate(scale(mirror[g], SQRT_HALF));
            const cvec ib = sub(plus, minus);
            slots[g] = add(plus, minus);
            mirror[g] = (cvec){ib.im, -ib.re};
        }
        store_rows(job, first + LANES, mirror);
    }
    store_rows(job, first, slots);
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
