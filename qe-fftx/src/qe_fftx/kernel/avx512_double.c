#include "job.h"

#if WIDE_VARIANTS
#define NAME avx512_double
#define REAL double
#define BYTES 64
#define TARGET "avx512f,fma"
#include "sweep.h"
#endif
