"""What `qe check` says about an input of path_interpolation.x."""

from qe_core.files import check_place
from qe_core.input.plain import Answers
from qe_core.tool.findings import Findings
from qe_neb.path_interpolation import Request


def examine(content: bytes, name: str, findings: Findings) -> None:
    request = Request(Answers(content, name))
    findings.add("Images", f"{request.images}, from the old ones {request.first} to {request.last}")
    check_place(request.target)
    if findings.has(request.source, "a search writes it, as PREFIX.path"):
        request.old_path()
