#include "job.h"

#define NAME baseline_double
#define REAL double
#define BYTES 16
#include "sweep.h"
