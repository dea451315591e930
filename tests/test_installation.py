"""morphfe installs under one name, and works beside a user's own modules that are named like its folders."""

import importlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ("fullorder", "surrogate", "online", "experiments")
USERS_PROGRAM = """
import json, sys
import experiments, online, surrogate
import morphfe

response = morphfe.point("cantilever", [[0, 0, 0, -0.01, 0, 0, 0]], method="surrogate")
assert response["trusted"].all() and response["stress"][0, 3] < 0
assert experiments.OWNER == online.OWNER == surrogate.OWNER == "user"
print(json.dumps([module.__file__ for name, module in sys.modules.items() if name.split(".")[0] == "morphfe"]))
"""


def call(*command, folder="."):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def files_in(package):
    found = (path for layer in LAYERS for path in (package / layer).rglob("*"))
    return {path.relative_to(package) for path in found if path.is_file() and path.suffix != ".pyc"}


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "checkout"
    for name in ("morphfe", *LAYERS):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture
def environment(tmp_path):
    """An empty environment that sees the dependencies of this one, but not its editable morphfe."""
    folder = tmp_path / "environment"
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return folder


def from_sdist(checkout):
    """pip makes a wheel of it, and installs that."""
    call(sys.executable, "-c", "from setuptools.build_meta import build_sdist; build_sdist('dist')", folder=checkout)
    return list(checkout.glob("dist/*.tar.gz"))


def from_git_url(checkout):
    if not shutil.which("git"):
        pytest.skip("needs git")
    shutil.copy(ROOT / ".gitignore", checkout)
    author = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for words in (["init"], ["add", "."], [*author, "commit", "--message", "All"]):
        call("git", *words, folder=checkout)
    return [f"git+{checkout.as_uri()}"]


def editable(checkout):
    return ["--editable", checkout]


@pytest.mark.parametrize("source", [from_sdist, from_git_url, editable])
def test_an_installation_works_beside_the_users_modules(source, checkout, environment, tmp_path):
    python = environment / "bin/python"
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-compile")
    call(python, "-m", "pip", "install", "--ignore-installed", *offline, *source(checkout))
    (packages,) = environment.glob("lib/*/site-packages")
    assert not any((packages / layer).exists() for layer in LAYERS)
    if source is not editable:
        assert files_in(packages / "morphfe") == files_in(checkout)

    Path("experiments").mkdir()
    for name in ("surrogate.py", "online.py", "experiments/__init__.py"):
        Path(name).write_text('OWNER = "user"')
    imported = json.loads(call(python, "-c", USERS_PROGRAM))
    assert all(Path(file).is_relative_to(checkout if source is editable else packages) for file in imported)
    assert (environment / "bin/morphfe").is_file()


def test_each_package_has_the_names_that_it_exports():
    folders = [path.parent for layer in LAYERS for path in (ROOT / layer).rglob("__init__.py")]
    packages = [importlib.import_module(".".join(["morphfe", *folder.relative_to(ROOT).parts])) for folder in folders]
    exported = [(package, name) for package in packages for name in getattr(package, "__all__", ())]
    assert exported
    assert [f"{package.__name__}.{name}" for package, name in exported if not hasattr(package, name)] == []
