"""What a program hands to a plugin."""

from dataclasses import dataclass, field
from pathlib import Path

from qe_core.crystal.structure import Crystal
from qe_core.input.binding import bind
from qe_core.input.cards import Card
from qe_core.input.document import Document, parse_document
from qe_core.input.settings import Settings
from qe_core.input.table import Table
from qe_core.input.text import read_file, split_lines
from qe_core.pseudo.data import Pseudopotential
from qe_core.xc.functional import Functional
from qe_fftx.group import Group


@dataclass(frozen=True, eq=False, kw_only=True)
class Given:
    """The same on every process. Reading a file is collective."""

    name: str  # of the entry point
    argument: str  # what follows NAME= where the plugin was asked for; empty if nothing does
    settings: Settings  # of the plugin's own variables
    card: Card | None  # of the plugin's name
    host: Settings  # of the program's variables
    crystal: Crystal  # as the run starts
    notes: list[str]  # for the plugin to add to; the program prints them
    _pseudos: tuple[Pseudopotential, ...] = field(repr=False)
    _functional: Functional = field(repr=False)
    _group: Group = field(repr=False)

    @property
    def elements(self) -> list[str]:
        """The chemical symbol of each species."""
        return [pseudo.element for pseudo in self._pseudos]

    @property
    def writes(self) -> bool:
        """True on the one process that may write files."""
        return self._group.rank == 0

    def read_lines(self, path: str | Path) -> list[str]:
        """A text file, in whichever encoding it was saved."""
        return self._group.decide(lambda: [line.text for line in split_lines(read_file(path), str(path))])

    def read_settings(self, path: str | Path) -> Settings:
        """A file of its own with the plugin's namelists."""
        table = self.settings.table
        document = self._group.decide(lambda: parse_document(read_file(path), str(path), table, plugins=False))
        self.notes.extend(f"{path}: {note}" for note in document.notes)
        return bind(document, table, self.notes)


def own_settings(document: Document, table: Table, notes: list[str]) -> Settings:
    """Of those namelists in a program's input that a plugin's table declares."""
    namelists = {name: namelist for name, namelist in document.guests.items() if name in table.namelists}
    return bind(Document(document.name, namelists, {}, []), table, notes)
