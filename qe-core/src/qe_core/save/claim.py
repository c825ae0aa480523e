"""Which of the runs that share a prefix and an outdir may keep files there while it goes on."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def claim(outdir: str | Path, prefix: str) -> Iterator[bool]:
    """False if a living process holds the prefix. Without locks in the file system, it is always true.

    The system ends a claim with its process, so a file that a killed run has left is in nobody's way.
    """
    with ExitStack() as stack:
        granted = True
        with suppress(ImportError, OSError, ValueError):
            granted = _lock(Path(outdir, f".{prefix}.lock"), stack)
        yield granted


def _lock(path: Path, stack: ExitStack) -> bool:
    import fcntl

    for _ in range(10):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:
            break
        with suppress(FileNotFoundError):  # the last holder may have removed it since it was opened
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                break
    stack.callback(path.unlink, missing_ok=True)
    return True
