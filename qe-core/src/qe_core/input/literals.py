"""Numbers and logicals as Fortran spells them, and arithmetic on numbers.

Each function raises ValueError with the words that complete "'TEXT' ...".
"""

import math
import operator
import re
from collections.abc import Callable

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\uff0d", "-"))
_MANTISSA = r"(?:\d+(?:\.\d*)?|\.\d+)"
_REAL = re.compile(rf"([+-]?{_MANTISSA})(?:[edq]([+-]?\d+)|([+-]\d+))?", re.IGNORECASE)
_INTEGER = re.compile(r"[+-]?\d+")
_LOGICAL = re.compile(r"\.?(?:(t|true)|f|false)\.?", re.IGNORECASE)
_TERM = re.compile(rf"{_MANTISSA}(?:[ed][+-]?\d+)?|\*\*|.", re.IGNORECASE)
_LONGEST_EXPRESSION = 256  # bounds the depth of the recursion too

# Each operator's binding strength and function.
_OPERATORS: dict[str, tuple[int, Callable[[float, float], float]]] = {
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "^": (3, math.pow),
    "**": (3, math.pow),
}
_POWER = 3


def integer(text: str) -> int:
    if not _INTEGER.fullmatch(text := text.translate(_DASHES)):
        raise ValueError("is not an integer")
    if len(text) > 20 or abs(int(text)) >= 2**31:
        raise ValueError("is too large")
    return int(text)


def real(text: str) -> float:
    """Also 1.d-8, and 1.0-8 with the letter left out."""
    if not (match := _REAL.fullmatch(text.translate(_DASHES))):
        raise ValueError("is not a number")
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    if not math.isfinite(value):
        raise ValueError("is too large")
    return value


def logical(text: str) -> bool:
    if not (match := _LOGICAL.fullmatch(text)):
        raise ValueError("is neither .true. nor .false.")
    return bool(match[1])


def arithmetic(text: str) -> float:
    """The value of an expression of numbers, + - * / ^ and parentheses, without blanks."""
    if len(text) > _LONGEST_EXPRESSION:
        raise ValueError("is too long for a number")
    terms = _TERM.findall(text.translate(_DASHES))[::-1]
    try:
        value = _expression(terms, 1)
    except ArithmeticError:
        value = math.inf
    except (ValueError, IndexError):
        value = None
    if value is None or (terms and math.isfinite(value)):
        raise ValueError("is not a number or an arithmetic expression")
    if not math.isfinite(value):
        raise ValueError("has no finite value")
    return value


def _expression(terms: list[str], weakest: int) -> float:
    """Take from the end of `terms` for as long as operators bind at least as strongly as `weakest`."""
    value = _operand(terms)
    while terms and terms[-1] in _OPERATORS and _OPERATORS[terms[-1]][0] >= weakest:
        strength, function = _OPERATORS[terms.pop()]
        value = function(value, _expression(terms, min(strength + 1, _POWER)))  # a^b^c is a^(b^c)
    return value


def _operand(terms: list[str]) -> float:
    term = terms.pop()
    if term in ("+", "-"):
        return _OPERATORS[term][1](0.0, _expression(terms, _POWER))
    if term != "(":
        return real(term)
    value = _expression(terms, 1)
    if terms.pop() != ")":
        raise ValueError
    return value
