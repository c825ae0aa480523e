#include "job.h"

#if WIDE_VARIANTS
#define NAME avx2_double
#define REAL double
#define BYTES 32
#define TARGET "avx2,fma"
#include "sweep.h"
#endif
