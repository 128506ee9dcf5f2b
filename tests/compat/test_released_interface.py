"""All that release 0.1.0 offered outside Python is still offered. Later releases may only add to it.

The record was made by running ``interface.py`` on the release. To keep it short, lines that differ
only in their last word are stored together: ``"wattshed bill": "--items --out"`` is two lines.
"""

import json
from pathlib import Path

import pytest

from tests.compat.interface import SECTIONS

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures/interface-0.1.0.json").read_text())


@pytest.mark.parametrize("section", SECTIONS)
def test_nothing_released_has_gone(section, tmp_path):
    released = {f"{start} {end}".strip() for start, ends in RELEASED[section].items() for end in ends.split()}
    assert released
    assert sorted(released - set(SECTIONS[section](tmp_path))) == []
