"""The tagged sections of a UPF file.

Real files are often not XML: they hold bare ampersands, Fortran namelists and unclosed tags. So sections
are found by their names alone, and no entity is ever expanded.
"""

import re
from dataclasses import dataclass

import numpy as np

from qe_fftx.arrays import Array

_ATTRIBUTE = re.compile(r"""(?<![\w.])([\w.]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
# Fortran drops the E from three-digit exponents, and lets a minus sign touch the number before it.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EeDd]([-+]?\d+)|([-+]\d{3})(?![\d.]))?")


def read_numbers(text: str) -> Array:
    """All the numbers of a text that holds nothing else."""
    try:
        values = np.array(text.split(), float)
    except ValueError:
        if junk := _NUMBER.sub(" ", text).replace(",", " ").split():
            raise ValueError(f"'{junk[0][:20]}' stands where a number should") from None
        values = np.array([f"{digits}e{a or b or 0}" for digits, a, b in _NUMBER.findall(text)], float)
    if not np.isfinite(values).all():
        raise ValueError("it holds numbers that are not finite")
    return values


@dataclass(frozen=True)
class Section:
    name: str
    attributes: dict[str, str]
    body: str

    def all(self, name: str) -> list["Section"]:
        """The sections called `name`, or `name` with suffixes such as .1.2, at any depth."""
        opening = re.compile(
            rf"""<({name}(?:\.\d+)*)(?=[\s/>])((?:"[^"]*"|'[^']*'|[^>"'])*+)>""", re.IGNORECASE
        )
        found, position = [], 0
        while tag := opening.search(self.body, position):
            position = end = tag.end()
            if not tag[2].endswith("/"):
                closing = re.compile(rf"</{name}(?:\.\d+)*\s*>", re.IGNORECASE).search(self.body, position)
                if closing is None:
                    raise ValueError(f"<{tag[1]}> is never closed, so the file is probably cut short")
                end, position = closing.span()
            attributes = {key.lower(): (a or b).strip() for key, a, b in _ATTRIBUTE.findall(tag[2])}
            found.append(Section(tag[1].upper(), attributes, self.body[tag.end() : end]))
        return found

    def one(self, name: str) -> "Section":
        if not (found := self.all(name)):
            raise ValueError(f"it has no <{name}>")
        return found[0]

    def text(self, attribute: str, default: str | None = None) -> str:
        if (value := self.attributes.get(attribute) or default) is None:
            raise ValueError(f"<{self.name}> has no {attribute}")
        return value

    def real(self, attribute: str, default: float | None = None) -> float:
        return float(read_numbers(self.text(attribute, None if default is None else str(default)))[0])

    def integer(self, attribute: str, default: int | None = None) -> int:
        return int(self.real(attribute, default))

    def flag(self, attribute: str) -> bool:
        return is_true(self.text(attribute, "F"))

    def numbers(self, count: int) -> Array:
        values = read_numbers(self.body)
        if len(values) < count:
            raise ValueError(f"<{self.name}> has {len(values)} numbers where {count} are needed")
        return values[:count]


def is_true(word: str) -> bool:
    return word.lstrip(".").upper().startswith("T")
