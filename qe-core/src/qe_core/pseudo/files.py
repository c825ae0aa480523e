"""Reading a pseudopotential from a file of any known format."""

import re
from dataclasses import replace
from pathlib import Path

from qe_core.pseudo.data import Pseudopotential
from qe_core.pseudo.sections import Section
from qe_core.pseudo.upf2 import read_upf2


def load_pseudopotential(name: str, folder: Path) -> Pseudopotential:
    content = (folder / name).read_bytes()
    text = re.sub(r"(?s)<!--.*?-->", "", content.decode("latin-1").rpartition("</PP_INFO>")[2])
    return replace(read_upf2(Section("", {}, text)), file_name=name, file_content=content)
