"""A program written against a release keeps working."""

import runpy
from pathlib import Path


def test_all_that_was_released_is_still_there():
    tool = runpy.run_path(str(Path(__file__).parents[1] / "tools" / "public_surface.py"))
    current, recorded = tool["current"](), tool["recorded"]()
    assert not recorded.keys() - current.keys()
    assert not {subject: lost for subject, facts in recorded.items() if (lost := set(facts) - set(current[subject]))}
