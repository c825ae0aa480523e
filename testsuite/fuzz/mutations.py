"""Changes to a sound file that tend to reach deep into its reader."""

import re
import struct

# Long decimals are the bulk of a file, and their values seldom decide anything.
WORD = re.compile(rb"(?<![\w.+-])(?!-?\d?\.\d{9})[\w.+-]+")
NUMBER = re.compile(rb"(?<![\w.+-])-?\d+\.?\d*(?:[eEdD][-+]?\d+)?")
NUMBERS = (
    b"0 -1 1 2 3 4 7 0.5 -0.0 99 99999 2147483647 99999999999999999999 1e9 1e29 1e300 1e-30 1e-300 nan inf".split()
)
MARKS = [
    *b"""< > & " ' / ( ) = , ! * : $ T F ../x true false \xff \xc3\xa9 \0 \\ 9999*1 (9999) \xc2\xb2""".split(),
    b"\n",
    b"",
]
PACKED = [
    *(struct.pack("=i", n) for n in (0, -1, 1, 2, 5, 33, 10**6, 2**31 - 1, -(2**31))),
    *(struct.pack("=d", x) for x in (0.0, 1e29, 1e300, float("nan"))),
]


def mutate(content, rng):
    """One to three changes, chosen by a `random.Random`."""
    for _ in range(rng.choice((1, 1, 1, 2, 3))):
        if content:
            content = (_in_binary if b"\0\0" in content[:64] or b"\0\0\0" in content else _in_text)(content, rng)
    return content


def _in_text(text, rng):
    kind, start = rng.randrange(12), rng.randrange(len(text))
    if kind < 8:
        pattern = NUMBER if kind < 3 else WORD
        if word := pattern.search(text, start) or pattern.search(text):
            other = WORD.search(text, rng.randrange(len(text)))
            new = rng.choice(NUMBERS) if kind < 6 else other[0] if other and kind == 6 else rng.choice(MARKS)
            return text[: word.start()] + new + text[word.end() :]
    if kind == 8:
        return text[:start] + rng.choice(MARKS) * rng.choice((1, 1, 3000)) + text[start:]
    if kind == 9:
        return text[:start]
    lines = text.splitlines(keepends=True)
    place = rng.randrange(len(lines))
    lines[place : place + 1] = [] if kind == 10 else [rng.choice(lines), lines[place]]
    return b"".join(lines)


def _in_binary(data, rng):
    kind, start = rng.randrange(8), rng.randrange(rng.choice((min(len(data), 200), len(data)))) // 4 * 4
    if kind == 0:
        return data[:start]
    if kind == 1:
        return data[:start] + data[rng.randrange(len(data)) :]
    new = rng.choice(PACKED) if kind < 6 else rng.randbytes(rng.choice((1, 4)))
    return data[:start] + new + data[start + len(new) :]
