"""Writing a file that the user named."""

from pathlib import Path

from qe_core.errors import QEError
from qe_core.save.staging import write_whole


def write_file(path: str | Path, *parts: str | bytes) -> None:
    """An earlier file stays until the new one is complete."""
    content, target = b"".join(p.encode() if isinstance(p, str) else p for p in parts), Path(path)
    try:
        if target.exists() and not target.is_file():  # such as /dev/stdout
            target.write_bytes(content)
        else:
            write_whole(target.resolve(), content)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise QEError(
            f"{path} cannot be written: {reason}", fix="name a file in a directory that you can write to"
        ) from None
