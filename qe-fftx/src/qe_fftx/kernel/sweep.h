/* The fused transform, compiled once per precision (REAL), vector width (BYTES) and instruction set.
 *
 * For one vector of bands: transform the z-sticks that cross the sphere; then, a plane at a time, the
 * y-lines that hold a stick; then, a line at a time, x, the work in real space, and the way back.
 * The whole box never exists. qe_fftx/twin.py says what the result must be.
 */
#include <string.h>

#if defined(TARGET) && defined(__clang__)
#pragma clang attribute push(__attribute__((target(TARGET))), apply_to = function)
#elif defined(TARGET)
#define PRAGMA(text) _Pragma(#text)
#define USE_TARGET(name) PRAGMA(GCC target(name))
USE_TARGET(TARGET)
#endif

#include "butterflies.h"
#include "lanes.h"
#include "lines.h"
#include "values.h"

/* psi <- (v + b . sigma) psi, with v, bx, by, bz one `box` apart. */
static void multiply_spinors(int n, cvec *line, const REAL *field, ptrdiff_t box)
{
    const vec signs = spin_signs();
    for (int i = 0; i < n; i++) {
        const vec diagonal = field[i] + signs * field[3 * box + i], by = signs * field[2 * box + i];
        const REAL bx = field[box + i];
        const cvec own = line[i], other = {partner(own.re), partner(own.im)};
        line[i].re = diagonal * own.re + bx * other.re + by * other.im;
        line[i].im = diagonal * own.im + bx * other.im - by * other.re;
    }
}

/* The real and imaginary parts have weights of their own, as they may be two real functions. */
static void add_squares(int n, const cvec *line, cvec weights, double *sum)
{
    for (int i = 0; i < n; i++)
        sum[i] += lane_sum(weights.re * line[i].re * line[i].re + weights.im * line[i].im * line[i].im);
}

/* Add psi^+ (1, sigma_x, sigma_y, sigma_z) psi to four sums one `box` apart. */
static void add_spinor_squares(int n, const cvec *line, vec weights, double *sum, ptrdiff_t box)
{
    const vec signed_weights = spin_signs() * weights;
    for (int i = 0; i < n; i++) {
        const cvec own = line[i], other = {partner(own.re), partner(own.im)};
        const vec square = own.re * own.re + own.im * own.im;
        sum[i] += lane_sum(weights * square);
        sum[box + i] += lane_sum(weights * (own.re * other.re + own.im * other.im));
        sum[2 * box + i] += lane_sum(signed_weights * (own.re * other.im - own.im * other.re));
        sum[3 * box + i] += lane_sum(signed_weights * square);
    }
}

/* The x-line in slots (k, j) for the rows from `first` on; `row` holds its non-zero coefficients. */
static void sweep_line(const Job *job, ptrdiff_t first, ptrdiff_t k, ptrdiff_t j, cvec *row, cvec *line,
                       const cvec *weights)
{
    const Axis *x = &job->x;
    const ptrdiff_t box = (ptrdiff_t)x->size * job->y.size * job->z.size;
    const ptrdiff_t at = (k * job->y.size + j) * x->size;
    const ptrdiff_t unscrambled = ((ptrdiff_t)job->z.order[k] * job->y.size + job->y.order[j]) * x->size;
    if (job->operation == ANALYSE) {
        copy_values(job, first, line, unscrambled, 0);
        begin(x, line, line, 1);
        collect(x, row, x->table, line);
        return;
    }
    spread(x, row, x->table, line);
    if (job->operation == MULTIPLY) {
        finish_multiply_begin(x, line, (const REAL *)job->grid + at);
        collect(x, row, x->table, line);
        return;
    }
    finish(x, line, line, 1);
    if (job->operation == EVALUATE) {
        copy_values(job, first, line, unscrambled, 1);
    } else if (job->operation == SQUARE) {
        add_squares(x->size, line, *weights, (double *)job->grid + at);
    } else if (job->operation == SQUARE_SPINORS) {
        add_spinor_squares(x->size, line, weights->re, (double *)job->grid + at, box);
    } else {
        multiply_spinors(x->size, line, (const REAL *)job->grid + at, box);
        begin(x, line, line, 1);
        collect(x, row, x->table, line);
    }
}

/* Transform every line of an axis; line i becomes column i of `columns`. The way back writes the points
 * outside the sphere to the zero slot, so it is cleared before each use. */
static void to_columns(const Axis *axis, cvec *source, ptrdiff_t zero_slot, cvec *columns, cvec *line)
{
    source[zero_slot] = (cvec){{0}, {0}};
    for (ptrdiff_t i = 0; i < axis->lines; i++) {
        spread(axis, source, axis->table + i * axis->size, line);
        finish(axis, line, columns + i, padded(axis->lines));
    }
}

static void from_columns(const Axis *axis, cvec *target, const cvec *columns, cvec *line)
{
    for (ptrdiff_t i = 0; i < axis->lines; i++) {
        begin(axis, line, columns + i, padded(axis->lines));
        collect(axis, target, axis->table + i * axis->size, line);
    }
}

/* Where the scratch space holds a vector of rows after each axis. */
typedef struct { cvec *sphere, *sticks, *plane, *line; } Stages;

INLINE Stages stages_of(const Job *job)
{
    cvec *sphere = job->scratch;
    cvec *sticks = sphere + padded(unfolded(job));
    cvec *plane = sticks + padded(job->z.lines) * job->z.size;
    return (Stages){sphere, sticks, plane, plane + padded(job->y.lines) * job->y.size};
}

INLINE cvec *layer_of(const Job *job, Stages stages, ptrdiff_t k) { return stages.sticks + k * padded(job->z.lines); }

INLINE cvec *row_of(const Job *job, Stages stages, ptrdiff_t j)
{
    cvec *row = stages.plane + j * padded(job->y.lines);
    row[job->y.lines] = (cvec){{0}, {0}};
    return row;
}

static void leave_sphere(const Job *job, ptrdiff_t first, Stages stages)
{
    pack(job, first, stages.sphere);
    to_columns(&job->z, stages.sphere, unfolded(job), stages.sticks, stages.line);
}

static void reach_sphere(const Job *job, ptrdiff_t first, Stages stages)
{
    from_columns(&job->z, stages.sphere, stages.sticks, stages.line);
    unpack(job, first, stages.sphere);
}

#include "pairs.h"

void NAME(const Job *job)
{
    if (job->other) {
        sweep_pair(job, job->other);
        return;
    }
    const Axis *y = &job->y, *z = &job->z;
    const int departs = job->operation != ANALYSE;
    const int returns = job->operation == MULTIPLY || job->operation == MULTIPLY_SPINORS || !departs;
    const int weighs = job->operation == SQUARE || job->operation == SQUARE_SPINORS;
    const Stages stages = stages_of(job);

    for (ptrdiff_t first = 0; first < job->rows; first += job->half ? 2 * LANES : LANES) {
        cvec weights = {{0}, {0}};
        if (weighs) weights = (cvec){weights_from(job, first), weights_from(job, first + job->half * LANES)};
        if (departs) leave_sphere(job, first, stages);
        for (ptrdiff_t k = 0; k < z->size; k++) {
            cvec *layer = layer_of(job, stages, k);
            if (k < job->start || k >= job->stop) {
                if (returns) memset(layer, 0, z->lines * sizeof(cvec));
                continue;
            }
            if (departs) to_columns(y, layer, z->lines, stages.plane, stages.line);
            for (ptrdiff_t j = 0; j < y->size; j++)
                sweep_line(job, first, k, j, row_of(job, stages, j), stages.line, &weights);
            if (returns) from_columns(y, layer, stages.plane, stages.line);
        }
        if (returns) reach_sphere(job, first, stages);
    }
}

#if defined(TARGET) && defined(__clang__)
#pragma clang attribute pop
#endif
