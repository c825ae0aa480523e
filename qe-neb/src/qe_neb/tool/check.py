"""What `qe check` says about an input of neb.x."""

from qe_core.tool import check
from qe_core.tool.findings import Findings
from qe_core.tool.programs import chosen, programs
from qe_neb.engines import DEFAULT_ENGINE
from qe_neb.input import parse_input
from qe_neb.sections import split_sections


def examine(content: bytes, name: str, findings: Findings) -> None:
    """The sizes are those of the first image."""
    source = parse_input(content, name)
    findings.notes += source.notes
    findings.add("Images", f"{source.settings['num_of_images']}, of which {len(source.given)} are given")
    [engine] = chosen(DEFAULT_ENGINE, programs())
    check.examine(engine, split_sections(content, name)[1][0].encode(), name, findings)
    del findings.facts["Calculation"]
