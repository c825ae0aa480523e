#include "job.h"

#define NAME baseline_single
#define REAL float
#define BYTES 16
#include "sweep.h"
