"""From the bytes of a file, however an editor saved it, to numbered lines."""

import codecs
import os
import re
import sys
from pathlib import Path

from qe_core.errors import InputError, Place

_LARGEST_FILE = 64 << 20
_MARKS = (  # the mark of UTF-32 begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile("\r*\n|[\r\x85\u2028\u2029]")
# Byte-order marks, zero-width characters, soft hyphens and the end-of-file mark of DOS.
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\xad\x1a]")


def read_file(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(
            f"the input file cannot be read: {reason.lower()}",
            fix="check its name, and the directory that the program is started in",
            place=Place(str(path)),
        ) from None
    return _within_limit(content, str(path))


def read_standard_input() -> bytes:
    if sys.stdin is None:
        raise InputError("standard input is closed", fix="name the input file with -in FILE")
    if sys.stdin.isatty():
        print("Waiting for input: type it and end it with Ctrl-D, or start again with -in FILE", file=sys.stderr)
    return _within_limit(sys.stdin.buffer.read(_LARGEST_FILE + 1), "standard input")


def _within_limit(content: bytes, name: str) -> bytes:
    if len(content) > _LARGEST_FILE:
        raise InputError(
            f"the file is larger than {_LARGEST_FILE >> 20} MB, which no input is",
            fix="give the text file that holds the namelists and cards",
            place=Place(name),
        )
    return content


def split_lines(content: str | bytes, name: str) -> list[Place]:
    text = _INVISIBLE.sub("", content if isinstance(content, str) else _decode(content)).rstrip("\0")
    if "\0" in text or text.startswith("{\\rtf"):
        raise InputError(
            "this is not a plain text file",
            fix="unpack it if it is compressed, or save it as plain text",
            place=Place(name),
        )
    return [Place(name, number, line) for number, line in enumerate(_LINE_END.split(text), start=1)]


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows by the zero byte next to each ASCII letter.
    for zeros, encoding in ((content[1::2], "utf-16-le"), (content[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return content.decode(encoding, errors="replace")
    return "".join(map(_decode_line, content.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    """Line by line, since files that were pasted together mix encodings."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
