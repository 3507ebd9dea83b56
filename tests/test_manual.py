"""The README, the docs, the notebooks and the installation work as written."""

import os
import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

from studies import report

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def run(*command, cwd, **environment):
    environment = os.environ | {"MPLBACKEND": "Agg"} | {k: str(v) for k, v in environment.items()}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.manual
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join([*examples(page), "print('finished')"]), "utf-8")
    assert "finished" in run(sys.executable, "page.py", cwd=tmp_path, PYTHONPATH=ROOT)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_resolve_and_tables_are_current(page):
    text = page.read_text("utf-8")
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert report.with_tables(text) == text, "run python -m studies.report"


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore")  # Jupyter's own; the notebook runs in another process
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_run_at_reduced_size(path, monkeypatch):
    def figures(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.setenv("STTV_QUICK", "1")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    committed = figures(notebook)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": path.parent}}).execute()
    assert figures(notebook) == committed > 0


@pytest.mark.manual
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "sttv_prob", source / "sttv_prob", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-build-isolation", "--no-index"),
    )
    if route == "wheel":
        run(*pip, "wheel", *offline, source, cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
    else:
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.org")
        for step in (("init",), ("add", "."), ("commit", "-m", "Add the package")):
            run("git", *identity, *step, cwd=source)
        package = f"git+{source.as_uri()}"
    run(*pip, "install", *offline, "--target", site, package, cwd=tmp_path)
    where = run(
        sys.executable,
        "-c",
        "import sttv_prob; print(sttv_prob.__file__)",
        cwd=tmp_path,
        PYTHONPATH=site,
    )
    assert where.startswith(str(site))
    assert "zero regions" in run(sys.executable, "-m", "sttv_prob", cwd=tmp_path, PYTHONPATH=site)
    assert (tmp_path / "sttv_pbc.png").stat().st_size > 10_000
    shutil.copy(ROOT / "sttv_prob" / "datasets" / "veteran.csv", tmp_path / "own.csv")
    flags = "own.csv --time TIME --event status --formula karno --spans 2 --report own.html"
    printed = run(site / "bin" / "sttv", *flags.split(), cwd=tmp_path, PYTHONPATH=site)
    assert "137 rows" in printed
    assert "137 subjects, 128 events" in (tmp_path / "own.html").read_text("utf-8")
