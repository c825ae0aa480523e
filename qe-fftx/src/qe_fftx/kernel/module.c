/* The Python face of the kernel: choose an instruction set, check the buffers, release the GIL. */
#include <Python.h>
#include <stdint.h>

#include "job.h"

typedef struct {
    const char *name;
    int bytes;
    Kernel *precision[2];
} Variant;

static const Variant VARIANTS[] = {
    {"baseline", 16, {baseline_single, baseline_double}},
#if WIDE_VARIANTS
    {"AVX2", 32, {avx2_single, avx2_double}},
    {"AVX-512", 64, {avx512_single, avx512_double}},
#endif
};

/* How many of VARIANTS this processor runs. */
static int supported(void)
{
#if WIDE_VARIANTS
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? 3 : 2;
#endif
    return 1;
}

static PyObject *variants(PyObject *self, PyObject *unused)
{
    PyObject *list = PyList_New(supported());
    for (int i = 0; list && i < supported(); i++)
        PyList_SetItem(list, i, Py_BuildValue("si", VARIANTS[i].name, VARIANTS[i].bytes));
    return list;
}

enum { PASSES, TWIDDLES, TABLE, ORDER, PER_AXIS };
#define AXES "y*y*y*y*" "y*y*y*y*" "y*y*y*y*"
#define AXES_IN(b) b, b + 1, b + 2, b + 3, b + 4, b + 5, b + 6, b + 7, b + 8, b + 9, b + 10, b + 11
enum { IN = 3 * PER_AXIS, OUT, GRID, WEIGHTS, SCRATCH, BUFFERS };

static Axis read_axis(const Py_buffer *buffer)
{
    Axis axis = {1, buffer[PASSES].len / (2 * sizeof(int)), buffer[PASSES].buf, buffer[TWIDDLES].buf,
                 buffer[TABLE].buf, buffer[ORDER].buf, 0};
    for (int pass = 0; pass < axis.count; pass++) axis.size *= axis.passes[2 * pass];
    axis.lines = buffer[TABLE].len / (axis.size * sizeof(int));
    return axis;
}

static int sizes_fit(const Job *job, const Py_buffer *buffer, Py_ssize_t real)
{
    const int spinors = job->operation == MULTIPLY_SPINORS || job->operation == SQUARE_SPINORS;
    const Py_ssize_t points = (Py_ssize_t)job->x.size * job->y.size * job->z.size * (spinors ? 4 : 1);
    if (job->start < 0 || job->stop < job->start || job->stop > job->z.size) return 0;
    if (buffer[IN].len != 2 * real * job->rows * job->length) return 0;
    if (job->operation == EVALUATE || job->operation == ANALYSE)
        return (job->operation == EVALUATE || buffer[OUT].len == buffer[IN].len)
               && buffer[GRID].len == job->rows * points * real * (job->half ? 1 : 2);
    if (job->operation == MULTIPLY || job->operation == MULTIPLY_SPINORS)
        return buffer[OUT].len == buffer[IN].len && buffer[GRID].len == points * real;
    return buffer[GRID].len == points * 8 && buffer[WEIGHTS].len == job->rows * 8;
}

static void read_axes(Job *job, const Py_buffer *buffer)
{
    job->x = read_axis(buffer);
    job->y = read_axis(buffer + PER_AXIS);
    job->z = read_axis(buffer + 2 * PER_AXIS);
}

/* Returns 0 when done, or the bytes of scratch space to come back with. */
static PyObject *launch(int variant, int wide, int fits, Job *job, Job *other, const Py_buffer *scratch)
{
    if (variant < 0 || variant >= supported() || !fits) {
        PyErr_SetString(PyExc_ValueError, "the arrays or the instruction set do not fit the transform");
        return NULL;
    }
    const Py_ssize_t slot = 2 * VARIANTS[variant].bytes, own = scratch_slots(job) * slot;
    const Py_ssize_t needed = own + (other ? scratch_slots(other) * slot : 0) + 64;
    if (scratch->len < needed) return PyLong_FromSsize_t(needed);
    job->scratch = (void *)(((uintptr_t)scratch->buf + 63) & ~(uintptr_t)63);
    job->other = other;
    if (other) other->scratch = (char *)job->scratch + own;
    Py_BEGIN_ALLOW_THREADS
    VARIANTS[variant].precision[wide](job);
    Py_END_ALLOW_THREADS
    return PyLong_FromLong(0);
}

static PyObject *run(PyObject *self, PyObject *args)
{
    Job job;
    Py_buffer b[BUFFERS];
    int variant, wide;
    if (!PyArg_ParseTuple(args, "iippnnii" AXES "y*w*w*y*w*", &variant, &job.operation, &wide, &job.half, &job.rows,
                          &job.length, &job.start, &job.stop, AXES_IN(b), b + IN, b + OUT, b + GRID, b + WEIGHTS,
                          b + SCRATCH))
        return NULL;
    read_axes(&job, b);
    job.in = b[IN].buf;
    job.out = b[OUT].buf;
    job.grid = b[GRID].buf;
    job.weights = b[WEIGHTS].buf;
    PyObject *result = launch(variant, wide, sizes_fit(&job, b, wide ? 8 : 4), &job, NULL, b + SCRATCH);
    for (int i = 0; i < BUFFERS; i++) PyBuffer_Release(b + i);
    return result;
}

static int pair_fits(const Job *job, const Job *other, const Py_buffer *buffer, Py_ssize_t real)
{
    const Py_ssize_t points = (Py_ssize_t)job->x.size * job->y.size * job->z.size;
    const Py_ssize_t grid = points * (job->operation == CARRY ? real : 8) * (job->half ? 1 : 2);
    if (job->operation != CARRY && job->operation != PRODUCT) return 0;
    if (job->x.size != other->x.size || job->y.size != other->y.size || job->z.size != other->z.size) return 0;
    if (buffer[IN].len != 2 * real * job->rows * job->length) return 0;
    if (buffer[OUT].len != 2 * real * job->rows * other->length) return 0;
    if (buffer[WEIGHTS].len != job->rows * (Py_ssize_t)sizeof(int) || buffer[GRID].len % grid) return 0;
    for (ptrdiff_t row = 0; row < job->rows; row++)
        if (job->owners[row] < 0 || job->owners[row] >= buffer[GRID].len / grid) return 0;
    return 1;
}

/* The buffer OUT holds the rows on the second sphere, and WEIGHTS the owners. */
static PyObject *run_pair(PyObject *self, PyObject *args)
{
    Job job = {0}, other;
    Py_buffer b[BUFFERS], second[3 * PER_AXIS];
    ptrdiff_t length;
    int variant, wide;
    if (!PyArg_ParseTuple(args, "iippnnn" AXES AXES "y*w*w*y*w*", &variant, &job.operation, &wide, &job.half,
                          &job.rows, &job.length, &length, AXES_IN(b), AXES_IN(second), b + IN, b + OUT, b + GRID,
                          b + WEIGHTS, b + SCRATCH))
        return NULL;
    read_axes(&job, b);
    job.in = b[IN].buf;
    job.grid = b[GRID].buf;
    job.owners = b[WEIGHTS].buf;
    other = job;
    read_axes(&other, second);
    other.length = length;
    other.in = other.out = b[OUT].buf;
    PyObject *result = launch(variant, wide, pair_fits(&job, &other, b, wide ? 8 : 4), &job, &other, b + SCRATCH);
    for (int i = 0; i < BUFFERS; i++) PyBuffer_Release(b + i);
    for (int i = 0; i < 3 * PER_AXIS; i++) PyBuffer_Release(second + i);
    return result;
}

static PyMethodDef METHODS[] = {
    {"variants", variants, METH_NOARGS, "Name and vector bytes of the usable instruction sets, slowest first."},
    {"run", run, METH_VARARGS, "Run one fused transform; see qe_fftx.compiled."},
    {"run_pair", run_pair, METH_VARARGS, "Run one fused transform between two spheres."},
    {NULL},
};

static PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, "_kernel", NULL, 0, METHODS};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&MODULE); }
