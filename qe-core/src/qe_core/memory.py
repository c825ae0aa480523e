"""The memory that a process may use, so that what cannot fit is refused before it is allocated."""

import math
import os
from contextlib import suppress
from pathlib import Path

from qe_core.errors import InputError


def machine_memory() -> float:
    """In bytes: that of the machine, or of the container or batch job if less. Infinite if nothing tells."""
    limits = [math.inf, *control_group_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return float(min(limit for limit in limits if limit > 0))


def control_group_limits(membership: Path, root: Path) -> list[int]:
    """Those of the process's groups and their ancestors, in either version of Linux's interface."""
    limits = []
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers in ("", "memory"):
                group, file = Path(name.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (group, *group.parents):
                    with suppress(OSError, ValueError):  # no such file, or "max"
                        limits.append(int((root / controllers / folder / file).read_text()))
    return limits


def require_memory(needed: float, what: str, fix: str) -> None:
    """`what` is the subject of "... needs about 3 GB of memory", and `needed` is in bytes."""
    if needed > 1 << 26 and needed > (available := machine_memory()):
        cause = f"{what} needs about {needed / 1e9:.3g} GB of memory; the machine has {available / 1e9:.3g} GB"
        raise InputError(cause, fix=fix)
