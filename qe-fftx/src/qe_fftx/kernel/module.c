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
#define AXIS "y*y*y*y*"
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
    if (buffer[IN].len != 2 * real * job->rows * job->length) return 0;
    if (job->operation == EVALUATE || job->operation == ANALYSE)
        return (job->operation == EVALUATE || buffer[OUT].len == buffer[IN].len)
               && buffer[GRID].len == job->rows * points * real * (job->half ? 1 : 2);
    if (job->operation == MULTIPLY || job->operation == MULTIPLY_SPINORS)
        return buffer[OUT].len == buffer[IN].len && buffer[GRID].len == points * real;
    return buffer[GRID].len == points * 8 && buffer[WEIGHTS].len == job->rows * 8;
}

/* Returns 0 when done, or the bytes of scratch space to come back with. */
static PyObject *run(PyObject *self, PyObject *args)
{
    Job job;
    Py_buffer b[BUFFERS];
    int variant, wide;
    if (!PyArg_ParseTuple(args, "iippnn" AXIS AXIS AXIS "y*w*w*y*w*", &variant, &job.operation, &wide,
                          &job.half, &job.rows, &job.length, b, b + 1, b + 2, b + 3, b + 4, b + 5, b + 6,
                          b + 7, b + 8, b + 9, b + 10, b + 11, b + IN, b + OUT, b + GRID, b + WEIGHTS, b + SCRATCH))
        return NULL;
    job.x = read_axis(b);
    job.y = read_axis(b + PER_AXIS);
    job.z = read_axis(b + 2 * PER_AXIS);
    job.in = b[IN].buf;
    job.out = b[OUT].buf;
    job.grid = b[GRID].buf;
    job.weights = b[WEIGHTS].buf;
    job.scratch = (void *)(((uintptr_t)b[SCRATCH].buf + 63) & ~(uintptr_t)63);

    PyObject *result = NULL;
    if (variant < 0 || variant >= supported() || !sizes_fit(&job, b, wide ? 8 : 4)) {
        PyErr_SetString(PyExc_ValueError, "the arrays or the instruction set do not fit the transform");
    } else {
        Py_ssize_t needed = scratch_slots(&job) * 2 * VARIANTS[variant].bytes + 64;
        if (b[SCRATCH].len >= needed) {
            Py_BEGIN_ALLOW_THREADS
            VARIANTS[variant].precision[wide](&job);
            Py_END_ALLOW_THREADS
            needed = 0;
        }
        result = PyLong_FromSsize_t(needed);
    }
    for (int i = 0; i < BUFFERS; i++) PyBuffer_Release(b + i);
    return result;
}

static PyMethodDef METHODS[] = {
    {"variants", variants, METH_NOARGS, "Name and vector bytes of the usable instruction sets, slowest first."},
    {"run", run, METH_VARARGS, "Run one fused transform; see qe_fftx.compiled."},
    {NULL},
};

static PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, "_kernel", NULL, 0, METHODS};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&MODULE); }
