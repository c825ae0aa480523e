"""The variables of each program, from a file or from keyword arguments."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from qe_core.input.binding import bind, with_variables
from qe_core.input.document import Document, parse_document
from qe_core.input.settings import Settings
from qe_core.input.table import Table, load_table


@cache
def table_of(program: str) -> Table:
    return load_table(Path(__file__).with_name("variables") / f"{program}.toml")


def parse_settings(program: str, content: bytes, name: str) -> tuple[Settings, list[str]]:
    """The settings, and what the user should know about how they were read."""
    document = parse_document(content, name, table_of(program))
    notes = list(document.notes)
    return bind(document, table_of(program), notes), notes


def settings_from(program: str, variables: Mapping[str, object]) -> Settings:
    table, origin = table_of(program), "the arguments"
    return bind(with_variables(Document(origin, {}, {}, []), table, variables, origin), table, [])
