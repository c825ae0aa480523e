#include "job.h"

#if WIDE_VARIANTS
#define NAME avx2_single
#define REAL float
#define BYTES 32
#define TARGET "avx2,fma"
#include "sweep.h"
#endif
