import runpy
from pathlib import Path

import pytest

RUNNER = runpy.run_path(str(Path(__file__).with_name("run.py")))


@pytest.mark.parametrize("case", RUNNER["cases"](), ids=lambda case: case.name)
def test_case_gives_the_numbers_of_pw_x(case):
    assert RUNNER["differences"](case) == []
