/* Products between the rows on two spheres, each row with the grid that `owners` names for it.
 *
 * The grids are complex, or real if the spheres are halves. qe_fftx/twin.py says what the result must be.
 */

/* The lanes of one vector that share a grid: 1 in `mask` for those. On half spheres the real and the
 * imaginary parts are different rows; otherwise only the real part of the mask counts. */
typedef struct { cvec mask; ptrdiff_t owner; } Run;

static int find_runs(const Job *job, ptrdiff_t first, Run *runs)
{
    int count = 0;
    for (int lane = 0; lane < (job->half ? 2 * LANES : LANES) && first + lane < job->rows; lane++) {
        const int owner = job->owners[first + lane];
        if (!count || runs[count - 1].owner != owner) runs[count++] = (Run){{{0}, {0}}, owner};
        ((REAL *)&runs[count - 1].mask)[lane] = 1;
    }
    return count;
}

/* product <- line times each lane's own factor. */
static void multiply_runs(const Job *job, const Run *runs, int count, ptrdiff_t at, const cvec *line, cvec *product)
{
    const int n = job->x.size;
    const ptrdiff_t box = (ptrdiff_t)n * job->y.size * job->z.size;
    for (int r = 0; r < count; r++) {
        const cvec mask = runs[r].mask;
        const REAL *factor = (const REAL *)job->grid + (job->half ? 1 : 2) * (runs[r].owner * box + at);
        for (int i = 0; i < n; i++) {
            const cvec own = job->half ? (cvec){mask.re * factor[i], mask.im * factor[i]}
                                       : (cvec){mask.re * factor[2 * i], mask.re * factor[2 * i + 1]};
            product[i] = r ? add(product[i], own) : own;
        }
    }
    for (int i = 0; i < n; i++) {
        const cvec a = line[i], f = product[i];
        product[i] = job->half ? (cvec){a.re * f.re, a.im * f.im}
                               : (cvec){a.re * f.re - a.im * f.im, a.re * f.im + a.im * f.re};
    }
}

/* Add conj(bra) ket of each lane to its own sum. The kets are overwritten. */
static void add_runs(const Job *job, const Run *runs, int count, ptrdiff_t at, const cvec *bras, cvec *kets)
{
    const int n = job->x.size;
    const ptrdiff_t box = (ptrdiff_t)n * job->y.size * job->z.size;
    for (int i = 0; i < n; i++) {
        const cvec a = bras[i], b = kets[i];
        kets[i] = job->half ? (cvec){a.re * b.re, a.im * b.im}
                            : (cvec){a.re * b.re + a.im * b.im, a.re * b.im - a.im * b.re};
    }
    for (int r = 0; r < count; r++) {
        const cvec mask = runs[r].mask;
        double *sum = (double *)job->grid + (job->half ? 1 : 2) * (runs[r].owner * box + at);
        if (job->half) {
            for (int i = 0; i < n; i++) sum[i] += lane_sum(mask.re * kets[i].re + mask.im * kets[i].im);
            continue;
        }
        for (int i = 0; i < n; i++) {
            sum[2 * i] += lane_sum(mask.re * kets[i].re);
            sum[2 * i + 1] += lane_sum(mask.re * kets[i].im);
        }
    }
}

static void sweep_pair(const Job *job, const Job *other)
{
    const int carries = job->operation == CARRY;
    const Stages from = stages_of(job), to = stages_of(other);
    Run runs[2 * LANES];

    for (ptrdiff_t first = 0; first < job->rows; first += job->half ? 2 * LANES : LANES) {
        const int count = find_runs(job, first, runs);
        leave_sphere(job, first, from);
        if (!carries) leave_sphere(other, first, to);
        for (ptrdiff_t k = 0; k < job->z.size; k++) {
            leave_sticks(job, k, from);
            if (!carries) leave_sticks(other, k, to);
            for (ptrdiff_t j = 0; j < job->y.size; j++) {
                const ptrdiff_t at = (k * job->y.size + j) * job->x.size;
                fetch_ahead(job, k, j, from);
                fetch_ahead(other, k, j, to);
                spread(&job->x, row_of(job, from, j), job->x.table, from.line);
                finish(&job->x, from.line, from.line, 1);
                if (carries) {
                    multiply_runs(job, runs, count, at, from.line, to.line);
                    begin(&other->x, to.line, to.line, 1);
                    collect(&other->x, row_of(other, to, j), other->x.table, to.line);
                } else {
                    spread(&other->x, row_of(other, to, j), other->x.table, to.line);
                    finish(&other->x, to.line, to.line, 1);
                    add_runs(job, runs, count, at, from.line, to.line);
                }
            }
            if (carries) reach_sticks(other, k, to);
        }
        if (carries) reach_sphere(other, first, to);
    }
}
