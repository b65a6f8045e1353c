"""The Python blocks of each page run, in order, as one script."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_code_runs_and_prints_what_it_says(page, tmp_path, monkeypatch, capsys):
    """A comment after a call of print gives the start of what it prints."""
    monkeypatch.chdir(tmp_path)
    script = "".join(blocks(page))
    exec(compile(script, str(page), "exec"), {})
    printed = capsys.readouterr().out.splitlines()
    promises = re.findall(r"print\(.*\)  # (.*)", script)
    assert promises
    for promise in promises:
        assert any(line.startswith(promise) for line in printed), (promise, printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_ci_runs_the_readmes_test_command():
    (command,) = (
        line for line in (ROOT / "README.md").read_text(encoding="utf-8").splitlines() if "bin/pytest" in line
    )
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()
