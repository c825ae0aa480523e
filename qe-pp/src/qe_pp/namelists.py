"""The variables of each program, from a file or from keyword arguments."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from qe_core.input.plain import keyword_settings
from qe_core.input.settings import Settings
from qe_core.input.table import Table, load_table


@cache
def table_of(program: str) -> Table:
    return load_table(Path(__file__).with_name("variables") / f"{program}.toml")


def settings_from(program: str, variables: Mapping[str, object]) -> Settings:
    return keyword_settings(table_of(program), variables)
