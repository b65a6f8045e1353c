"""The code blocks of each page run: its Python as one script, and then its commands in the same folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from jax_marks import needs_jax

ROOT = Path(__file__).parent.parent
README, GUIDE, MPI = ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "docs" / "recipes" / "mpi.md"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
PAGES = [README, GUIDE, ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The examples of the generated pages are docstrings and scripts, which have tests of their own.
WRITTEN = [page for page in PAGES if not page.read_text(encoding="utf-8").startswith("<!-- Generated")]
# Their commands have tests of their own, below.
RUN_ELSEWHERE = README, MPI


def blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def name(page):
    return str(page.relative_to(ROOT))


def with_marks(page):
    return pytest.param(page, marks=needs_jax if page.name in ("gpu.md", "gradients.md") else [])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", [with_marks(page) for page in WRITTEN if blocks(page)], ids=name)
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
    for commands in blocks(page, "sh") if page not in RUN_ELSEWHERE else ():
        subprocess.run(["bash", "-ec", commands], env=os.environ | {"PATH": PATH}, check=True)


@pytest.mark.parametrize("page", WRITTEN, ids=name)
def test_no_block_goes_unrun(page):
    assert set(re.findall(r"^```(.*)", page.read_text(encoding="utf-8"), re.MULTILINE)[::2]) <= {"python", "sh", "text"}
    assert not blocks(page, "sh") or blocks(page) or page in RUN_ELSEWHERE


def test_ci_runs_the_readmes_commands():
    script = (ROOT / ".ci" / "run").read_text()
    lines = "".join(blocks(README, "sh")).splitlines()
    assert [line for line in lines if line.split("  #")[0].strip() not in script] == []


def test_the_batch_script_runs_and_resumes(tmp_path):
    (script,) = blocks(MPI, "sh")
    (tmp_path / "mine.py").write_text(
        blocks(ROOT / "docs" / "tutorial.md")[0] + 'sim.write("T.h5", {"T": T}, fc.Every(steps=1))\nsim.run(steps=1)'
    )
    environment = os.environ | {"PATH": PATH, "SLURM_CPUS_PER_TASK": "1"}
    for flags in [], ["--resume"]:
        command = ["bash", "-ec", f'srun() {{ shift; "$@"; }}\n{script}', "job", *flags]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "mine.checkpoint.h5").exists()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_stays_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in WRITTEN) <= 14_000
