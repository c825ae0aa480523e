"""qe-pw, with its time cut into stretches at each call of a group. Each process leaves them in stretches.RANK.npy.

A row holds the seconds of a stretch, and whether it was spent in a call that joins ranks.
"""

import sys
import time

from qe_core.parallel.launcher import launched, prepare_libraries, quick_imports
from qe_pw.cli import main

ends, joint_calls = [(time.perf_counter(), False)], []


def marked(function, *, joint):
    def wrapper(*arguments):
        if joint_calls:
            return function(*arguments)
        ends.append((time.perf_counter(), False))
        joint_calls.extend([function] * joint)
        try:
            return function(*arguments)
        finally:
            joint_calls.clear()
            ends.append((time.perf_counter(), joint))

    return wrapper


if __name__ == "__main__":
    size, rank = launched()
    prepare_libraries(under_mpi=size > 1)
    with quick_imports():
        import numpy as np

        from qe_fftx.group import Group

        kinds = [Group]
        if size > 1:
            from qe_core.parallel.mpi import MPIGroup

            kinds.append(MPIGroup)
    for kind in kinds:
        for name in ("sum", "gather", "decide", "exchange", "complete", "join", "split"):
            setattr(kind, name, marked(getattr(kind, name), joint=kind is not Group))
    status = main()
    times, joint = np.transpose(ends)
    np.save(f"stretches.{rank}", np.column_stack([np.diff(times), joint[1:]]))
    sys.exit(status)
