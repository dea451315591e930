import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from tests.helpers import history, summary

DOCS = Path(__file__).parents[2] / "docs"


def test_the_tutorial_with_three_steps(cli):
    shutil.copytree(DOCS / "tutorial", ".", dirs_exist_ok=True)
    Path("plate.toml").write_text(Path("plate.toml").read_text().replace("steps = 12", "steps = 3"))
    commands = "".join(re.findall(r"```sh\n(.*?)```", (DOCS / "tutorial.md").read_text(), re.DOTALL))
    for program, *words in map(shlex.split, commands.replace("--step 12", "--step 3").splitlines()):
        if program == "python":
            subprocess.run([sys.executable, *words], check=True)
        else:
            status, output = cli(*words)
            assert status == 0, output
    facts = summary("run")
    assert history("run")["max_amplitude"][-1] > 0.1 and not facts["warnings"] and Path("inside.vtu").exists()
    assert 0 < facts["meshed_share"] < 0.3
    assert facts["exact_share"] < 0.05 and facts["model"] == summary("check/hybrid")["model"]
    assert json.loads(Path("check/validation.json").read_text())["error_v0"] < 2e-3
