/* Between a line of vectors and the same line of each row's own grid: real for half spheres, else complex.
 * `order` tells which point each slot of the line holds. */

INLINE void copy_values(const Job *job, ptrdiff_t first, cvec *line, ptrdiff_t at, const int to_grid)
{
    const int n = job->x.size, half = job->half;
    const ptrdiff_t box = (ptrdiff_t)n * job->y.size * job->z.size, step = half ? 1 : 2;
    for (int part = 0; part < 2; part++) { /* the real and imaginary parts of the line */
        const ptrdiff_t start = half ? first + part * LANES : first;
        const int lanes = clamp_lanes(job->rows - start);
        for (int lane = 0; lane < (to_grid ? lanes : LANES); lane++) {
            REAL *slots = (REAL *)line + part * LANES + lane;
            if (lane >= lanes) {
                for (int i = 0; i < n; i++) slots[2 * LANES * i] = 0;
                continue;
            }
            REAL *values = (REAL *)job->grid + step * ((start + lane) * box + at) + (half ? 0 : part);
            for (int i = 0; i < n; i++) {
                if (to_grid) values[step * job->x.order[i]] = slots[2 * LANES * i];
                else slots[2 * LANES * i] = values[step * job->x.order[i]];
            }
        }
    }
}
