import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from morphfe.experiments.studies import STUDIES
from morphfe.fullorder.files.folders import locked
from tests.helpers import read_csv
from tests.releases.pinned import INTERFACES, assert_nothing_is_lost
from tests.releases.surface import bench_outputs, study_outputs


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_study_runs_in_its_small_form_and_resumes(cli):
    assert cli("study", "all", "--small", "--out", "out")[0] == 0
    for name in STUDIES:
        assert list(Path("out", name).glob("*.csv"))
        assert "data:image/png" in Path("out", name, "report.html").read_text()
    assert_nothing_is_lost(study_outputs("out"), "studies")
    at_rest = {(row["shape"], row["points"]): row for row in read_csv("out/quadrature/at_rest.csv")}
    for full, reduced in ((("T3", "3"), ("T3", "1")), (("T6", "6"), ("T6", "3")), (("Q8", "9"), ("Q8", "4"))):
        assert float(at_rest[full]["K11"]) < 1e-12
        assert 1e-4 < float(at_rest[reduced]["K11"]) < 0.1
    assert 10 < float(read_csv("out/hourglass/hourglass_energy.csv")[0]["ours"]) < 14  # the prototype has 12.2
    assert len(read_csv("out/models/models.csv")) == 8

    assert cli("study", "convergence", "--small", "--out", "out")[0] == 2
    stamps = {path: path.stat().st_mtime_ns for path in Path("out/runs").glob("*/summary.json")}
    Path("out/morphfe.json").write_text(Path("out/morphfe.json").read_text().replace('"all"', '"convergence"'))
    assert cli("study", "convergence", "--small", "--out", "out")[0] == 0
    assert stamps == {path: path.stat().st_mtime_ns for path in Path("out/runs").glob("*/summary.json")}


def test_a_study_replaces_no_table_of_the_users(cli):
    Path("out").mkdir()
    Path("out/spurious_modes.csv").write_text("mine")
    status, output = cli("study", "modes", "--out", "out", "--overwrite")
    assert status == 2
    assert "would replace out/spurious_modes.csv" in output
    assert Path("out/spurious_modes.csv").read_text() == "mine"


@pytest.mark.parametrize("command", [("study", "modes"), ("bench", "--small")])
def test_an_output_that_is_in_use_is_refused(cli, command):
    with locked(Path("out")), ThreadPoolExecutor(1) as other_thread:
        status, output = other_thread.submit(cli, *command, "--out", "out", "--overwrite").result()
    assert status == 2
    assert "in use" in output


def test_the_benchmarks_agree_with_their_peers(cli):
    """They raise where two sides differ. Their times are not tested."""
    assert cli("bench", "--small", "--out", "bench.json")[0] == 0
    result = json.loads(Path("bench.json").read_text())
    for interface in INTERFACES.values():
        assert set(interface["bench"]) <= set(bench_outputs("bench.json"))
    assert abs(result["fine_kb_per_point"] / result["fine_kb_per_point_assumed"] - 1) < 0.2
