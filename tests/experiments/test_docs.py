import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from tests.helpers import history, summary

ROOT = Path(__file__).parents[2]
SMALLER = {"16000": "2000", "8000": "300", "12": "3"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_tutorial_in_a_small_form(cli):
    shutil.copytree(ROOT / "docs/tutorial", ".", dirs_exist_ok=True)
    Path("plate.toml").write_text(Path("plate.toml").read_text().replace("steps = 12", "steps = 3"))
    for program, *words in map(shlex.split, "".join(blocks("tutorial.md", "sh")).splitlines()):
        if program == "python":
            subprocess.run([sys.executable, *words], check=True)
        else:
            status, output = cli(*(SMALLER.get(word, word) for word in words))
            assert status == 0, output
    assert history("run")["max_amplitude"][-1] > 0.1 and summary("run")["converged"] and Path("rim.vtu").exists()
    assert json.loads(Path("check/validation.json").read_text())["error_v0"] < 2e-3


def test_the_python_example():
    Path("example.py").write_text(blocks("python.md", "python")[0])
    subprocess.run([sys.executable, "example.py"], check=True)
    assert summary("beam")["certificates"][0]["error_v0"] < 5e-4


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
