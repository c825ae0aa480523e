"""Writing XML text from values, and reading values back with errors that name the file and the tag."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import numpy as np

from qe_core.save.contents import damaged, finite
from qe_core.support.memory import require_memory
from qe_fftx.arrays import Array

Value = str | float | Array
Lines = list[str]

_DEEPEST = 100
_NOT_XML = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"})


def leaf(tag: str, value: Value | None, /, **attributes: Value | None) -> Lines:
    """An element that holds a value; nothing for None."""
    return [] if value is None else [f"{_opening(tag, attributes)}{_text(value)}</{tag}>"]


def empty(tag: str, /, **attributes: Value) -> Lines:
    return [f"{_opening(tag, dict(attributes)).removesuffix('>')}/>"]


def leaves(**values: Value | None) -> Lines:
    return [line for tag, value in values.items() for line in leaf(tag, value)]


def branch(tag: str, /, *children: Iterable[str], **attributes: Value | None) -> Lines:
    return [_opening(tag, attributes), *(f"  {line}" for child in children for line in child), f"</{tag}>"]


def table(tag: str, values: Array, /, **attributes: Value) -> Lines:
    """Numbers, a few to a line: Fortran readers have short buffers."""
    words = [repr(number) for number in values.ravel().tolist()]
    return branch(tag, [" ".join(words[i : i + 3]) for i in range(0, len(words), 3)], **attributes)


def matrix(tag: str, rows: Array | None) -> Lines:
    """Our rows are Fortran's columns."""
    if rows is None:
        return []
    return table(tag, rows.astype(float), rank=2, dims=np.array(rows.shape[::-1]), order="F")


def _opening(tag: str, attributes: dict[str, Value | None]) -> str:
    pairs = (f' {name}="{_text(value)}"' for name, value in attributes.items() if value is not None)
    return f"<{tag}{''.join(pairs)}>"


def _text(value: Value) -> str:
    if isinstance(value, str):
        return _NOT_XML.sub(" ", value).translate(_ESCAPES)
    return " ".join(repr(number).lower() for number in np.ravel(value).tolist())


@dataclass(eq=False)
class Node:
    """An element. `node["a/b"]` is a descendant that must be there."""

    file: Path
    tag: str
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Node"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    def all(self, path: str) -> list["Node"]:
        found = [self]
        for tag in path.split("/"):
            found = [child for node in found for child in node.children if child.tag == tag]
        return found

    def get(self, path: str) -> "Node | None":
        return next(iter(self.all(path)), None)

    def __getitem__(self, path: str) -> "Node":
        if (node := self.get(path)) is None:
            raise damaged(self.file, f"<{self.tag}> has no <{path}>")
        return node

    def attribute(self, name: str, default: str | None = None) -> "Node":
        """As an element of its own, so that it is read in the same ways."""
        if (text := self.attributes.get(name, default)) is None:
            raise damaged(self.file, f"<{self.tag}> has no attribute {name}")
        return Node(self.file, f"{self.tag} {name}", pieces=[text])

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    @property
    def flag(self) -> bool:
        if self.text not in ("true", "false", "1", "0"):
            raise damaged(self.file, f"<{self.tag}> is neither true nor false")
        return self.text in ("true", "1")

    def numbers(self, *shape: int) -> Array:
        try:
            return finite(self.file, np.array(self.text.split(), float).reshape(shape))
        except ValueError:
            raise damaged(self.file, f"<{self.tag}> does not hold the numbers that it should") from None

    @property
    def real(self) -> float:
        return float(self.numbers())

    @property
    def integer(self) -> int:
        if abs(value := self.real) >= 2**31:
            raise damaged(self.file, f"<{self.tag}> is too large")
        return round(value)


def parse(path: Path) -> Node:
    """The root element of a file."""
    require_memory(12 * path.stat().st_size, f"reading {path}", "repeat the last step of the run as an scf run")
    return parse_text(path.read_text("utf-8", "replace"), path)  # QE copies the input's bytes into the title


def parse_text(content: str, path: Path) -> Node:
    """The root element. A DOCTYPE is refused before anything in it is read, so no entity is ever expanded."""
    open_nodes = [Node(path, "")]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_nodes) > _DEEPEST:
            raise damaged(path, f"its elements are nested more than {_DEEPEST} deep")
        open_nodes[-1].children.append(node := Node(path, tag, attributes))
        open_nodes.append(node)

    def refuse(*declaration: object) -> None:
        raise damaged(path, "it has a DOCTYPE, which QE's files never have")

    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: open_nodes.pop()
    parser.CharacterDataHandler = lambda text: open_nodes[-1].pieces.append(text)
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise damaged(path, f"it is truncated or not XML ({error})") from None
    return open_nodes[0].children[0]
