"""The generated pages of the reference are current and whole."""

import re
import runpy
from pathlib import Path

import pytest
from test_docstrings import CALLS

import fcpde as fc

ROOT = Path(__file__).parent.parent
TOOL = runpy.run_path(str(ROOT / "tools" / "reference.py"))
PAGES = TOOL["pages"]()


@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_current(name):
    stored = (ROOT / "docs" / "reference" / name).read_text(encoding="utf-8")
    assert stored == PAGES[name], "Run python tools/reference.py"


def test_every_public_name_and_method_has_a_place():
    text = "".join(PAGES.values())
    found = {*re.findall(r"^###? (\S+)$", text, re.MULTILINE), *TOOL["SYMBOLS"].split(", ")}
    properties = {f"Simulation.{name}" for name in dir(fc.Simulation) if name[0] != "_"}
    assert {*fc.__all__, *CALLS, *properties} - found == {"__version__", "mhd"}


def test_sections_become_markdown_and_the_rest_passes_through():
    table = "| a | `x**2` |\n|---|---|\n| **b** | $k**2$ |"
    docstring = f"Grows as k**2.\n\n{table}\n\nArgs:\n    n: Points,\n        or None.\n\nExample:\n    >>> 2**3\n    8"
    assert TOOL["markdown"](docstring) == (
        f"Grows as k\\*\\*2.\n\n{table}\n\n**Arguments**\n\n- `n`: Points,\n    or None.\n\n"
        "**Example**\n\n```pycon\n>>> 2**3\n8\n```"
    )
