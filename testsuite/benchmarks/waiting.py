"""qe-pw under an MPI launcher. Each rank leaves the seconds it spent on messages and waiting in waited.RANK."""

import sys
import time
from collections import Counter
from pathlib import Path

from qe_core.parallel.launcher import launched, prepare_libraries, quick_imports
from qe_pw.cli import main

seconds, doing = Counter(), ["work"]


def counted(function, kind):
    """The time in it counts as `kind`, and no longer as what its caller was doing."""

    def wrapper(*arguments):
        doing.append(kind)
        start = time.perf_counter()
        try:
            return function(*arguments)
        finally:
            spent = time.perf_counter() - start
            seconds[doing.pop()] += spent
            seconds[doing[-1]] -= spent

    return wrapper


if __name__ == "__main__":
    prepare_libraries(under_mpi=True)
    with quick_imports():
        from qe_core.parallel.mpi import MPIGroup
    for name in ("sum", "gather", "exchange", "complete", "join", "split"):
        setattr(MPIGroup, name, counted(getattr(MPIGroup, name), "waiting"))
    decide = counted(MPIGroup.decide, "waiting")
    MPIGroup.decide = lambda group, compute: decide(group, counted(compute, "work"))
    status = main()
    Path(f"waited.{launched()[1]}").write_text(str(seconds["waiting"]))
    sys.exit(status)
