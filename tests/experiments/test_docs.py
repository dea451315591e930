"""The manual's Python examples and notebooks run from an installed wheel, and the docstrings' examples hold."""

import doctest
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import morphfe

ROOT = Path(__file__).parents[2]
SOURCES = ("morphfe", "fullorder", "surrogate", "online", "experiments")
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if EXAMPLE.search(page.read_text())]
PAGES.remove(ROOT / "docs/training.md")  # its example needs a registered model: see test_tracking

# The page on clusters asks a batch system for workers. Here they are threads of the example's own process.
BATCH_SYSTEM = """
from distributed import LocalCluster

class SLURMCluster(LocalCluster):
    def __init__(self, **resources):
        super().__init__(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None)

    def scale(self, n=0, jobs=0):
        # Closing scales to zero. A worker that outlives that can hang the event loop as it stops.
        return super().scale(min(n + jobs, 1))
"""
SMALL_CASE = """
cell = { stacking = "square", size = 1, diameter = 0.85, resolution = "coarse" }
material = { a1 = 0.55, a2 = 0.3, kappa = 55 }
structure = { rectangle = { x = [0, 4], y = [0, 4] }, size = 4, element = "Q4G4" }
support = [{ on = "bottom", ux = 0, uy = 0, v = 0 }, { on = "top", uy = -0.01, v = 0 }]
solver = { steps = 1 }
"""


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A folder into which pip has installed a wheel."""
    checkout = tmp_path_factory.mktemp("checkout")
    for name in SOURCES:
        shutil.copytree(ROOT / name, checkout / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, checkout)
    target = tmp_path_factory.mktemp("site")
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-compile")
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", *offline, "--target", target, checkout], check=True)
    assert (target / "morphfe/py.typed").is_file()
    return target


def is_installed_in(site):
    return f"import morphfe; assert morphfe.__file__.startswith({str(site)!r})"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order_and_without_warnings(page, site):
    Path("dask_jobqueue.py").write_text(BATCH_SYSTEM)
    Path("case.toml").write_text(SMALL_CASE)
    Path("examples.py").write_text("\n".join([is_installed_in(site), *EXAMPLE.findall(page.read_text())]))
    environment = os.environ | {"PYTHONPATH": str(site), "MPLBACKEND": "agg"}
    done = subprocess.run([sys.executable, "examples.py"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "RunWarning" not in done.stderr


def test_the_sweep_takes_fifteen_lines():
    sweep = EXAMPLE.search((ROOT / "docs/python.md").read_text())[1]
    assert "morphfe.solve" in sweep
    assert len(sweep.splitlines()) <= 15


class Browser(NotebookClient):
    """Also keeps the progress bars, which are gone from the outputs at the end."""

    def process_message(self, msg, cell, cell_index):
        html = msg["content"].get("data", {}).get("text/html", "")
        if html.startswith("<progress"):
            self.bars.append((msg["content"]["transient"]["display_id"], html))
        return super().process_message(msg, cell, cell_index)


def executed(name, site, parameters, check):
    """Run a notebook with other `parameters`, and then a `check`. Returns its outputs and its progress bars."""
    notebook = nbformat.read(ROOT / "docs/notebooks" / name, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    (tagged,) = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())]
    tagged.source += f"\n{parameters}\n{is_installed_in(site)}"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    browser = Browser(notebook)
    browser.bars = []
    browser.execute(env=os.environ | {"PYTHONPATH": str(site), "IPYTHONDIR": str(Path("ipython").absolute())})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not any("RunWarning" in output.get("text", "") for output in outputs)
    return [output.data for output in outputs if "data" in output], browser.bars


def test_the_notebook_on_hole_sizes(site):
    smaller = "DIAMETERS = [0.8, 0.9]; ELEMENT_SIZE = 4; STEPS = 12"
    # Past buckling the force hardly changes.
    check = """
assert loads[0] > 2 * loads[1]
for load, result in zip(loads, results.values()):
    after = result.history["t"] > result.summary["pattern_onset"]
    assert abs(load / -result.history["top_fy"][after][0] - 1) < 0.02
"""
    outputs, bars = executed("hole_sizes.ipynb", site, smaller, check)
    assert sum("image/png" in output for output in outputs) == 3
    assert any("Result of" in output["text/plain"] and "text/html" in output for output in outputs)

    assert any("Solving (exact)" in html for _, html in bars)
    assert len({output for output, _ in bars}) == 1
    assert not any("<progress" in output.get("text/html", "") for output in outputs)


def test_the_notebook_with_scikit_fem(site):
    pytest.importorskip("skfem")
    executed("own_solver.ipynb", site, "ELEMENTS = 6", "assert difference < 1e-6 and unknowns[v].max() > 0.05")


def test_the_notebook_with_a_loss_of_its_own(site):
    pytest.importorskip("torch")
    smaller = "WIDTH, HEIGHT, LIMIT, STEPS, ITERATIONS = 4, 4, 0.1, 2, 3"
    executed("own_loss.ipynb", site, smaller, "assert trials[-1][0] < trials[0][0]")


@pytest.mark.parametrize("name", morphfe.__all__)
def test_a_public_name_has_an_example_that_holds(name):
    found = doctest.DocTestFinder().find(getattr(morphfe, name), name, globs={"morphfe": morphfe})
    assert found[0].examples
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for docstring in found:
        with warnings.catch_warnings():  # an example may set a filter
            assert runner.run(docstring).failed == 0


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
