"""The table of variables. Run this file with python to write docs/variables.md anew."""

import re
import tomllib
from importlib.resources import files
from pathlib import Path

import pytest

from qe_core.input.reference import reference_page
from qe_core.input.table import TO_ATOMIC_UNITS, load_table, spell

SOURCE = Path(str(files("qe_pw") / "variables.toml"))
PAGE = Path(__file__).parents[2] / "docs" / "variables.md"
TABLE = load_table(SOURCE)


def test_each_variable_is_declared_once():
    text = SOURCE.read_text(encoding="utf-8")
    assert tomllib.loads(text)["program"] == "pw.x"
    assert [name.lower() for name in re.findall(r"^(\w+) = \{", text, re.MULTILINE)] == list(TABLE.variables)


def test_declarations_are_consistent():
    for variable in TABLE.variables.values():
        assert variable.status in ("honoured", "harmless", "unsupported")
        assert variable.unit in (*TO_ATOMIC_UNITS, "", "bohr", "Ha/bohr", "K", "s", "amu"), variable.name
        assert all(switch in TABLE.variables for switch in variable.needs), variable.name
        if (default := variable.default) is not None:
            parsed = variable.parse(default if isinstance(default, str) else spell(default))
            assert (parsed, type(parsed)) == (default, type(default)), variable.name


@pytest.mark.skipif(not PAGE.parent.is_dir(), reason="the manual is not part of the package")
def test_the_reference_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference_page(TABLE), f"run python {__file__}"


if __name__ == "__main__":
    PAGE.write_text(reference_page(TABLE), encoding="utf-8")
