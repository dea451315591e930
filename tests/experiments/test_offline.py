"""`modes`, `sample` and `train` leave users' files, and each other's, alone."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import morphfe
from morphfe.fullorder.base.progress import listening
from morphfe.surrogate.data.samples import Samples
from tests.helpers import DATA
from tests.surrogate.helpers import interrupting


@pytest.fixture(autouse=True)
def _work_of_release_1():
    """A case with its data set, a model, and the work of an interrupted training."""
    shutil.copytree(DATA / "format_1/training", ".", dirs_exist_ok=True)


def train(out, **options):
    return morphfe.train("case.toml", out, data="data", steps=100, **options)


def test_overwrite_removes_only_what_morphfe_wrote():
    work = Path("unfinished.safetensors.work")
    own_files = [work / "notes.txt", work / "gate.png", work / "weights.safetensors", work / "plots/loss.png"]
    for path in own_files:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    train("unfinished.safetensors", seed=1, overwrite=True)
    assert {path for path in work.rglob("*") if path.is_file()} == set(own_files)
    assert all(path.read_text() == "mine" for path in own_files)

    # The model and its report are morphfe's own, so training begins again, with the user's files still there.
    with pytest.raises(KeyboardInterrupt), interrupting("Training", 1):
        train("unfinished.safetensors", seed=2, overwrite=True)
    assert all(path.read_text() == "mine" for path in own_files)


@pytest.mark.parametrize("command", ["train", "modes"])
@pytest.mark.parametrize("name", ["out", "out.html"])
def test_a_users_file_is_not_replaced(cli, command, name):
    Path(name).write_text("<h1>Model of mine</h1>")
    options = ["--data", "data", "--steps", 100] if command == "train" else []
    status, output = cli(command, "case.toml", "--out", "out", "--overwrite", *options)
    assert status == 2
    assert "morphfe did not write it" in " ".join(output.split())
    assert Path(name).read_text() == "<h1>Model of mine</h1>"


def test_modes_replaces_its_own_files():
    first = morphfe.modes("case.toml", "cell.modes", overwrite=True)
    assert morphfe.modes("case.toml", "cell.modes", overwrite=True) == first


def test_sample_keeps_a_users_file_with_a_name_like_a_chunks():
    Path("data/chunk_notes.txt").write_text("mine")
    morphfe.sample("case.toml", "data", samples=400, seed=1, overwrite=True)
    assert Path("data/chunk_notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "command",
    [lambda: train("out", overwrite=True), lambda: morphfe.sample("case.toml", "out", samples=400, overwrite=True)],
    ids=["train", "sample"],
)
def test_two_commands_cannot_write_one_output(command):
    def start_another(label, done, total):
        with ThreadPoolExecutor() as other, pytest.raises(morphfe.InputError, match="in use"):
            other.submit(command).result()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), listening(start_another):
        command()


def test_a_data_set_without_stable_states_is_refused():
    path = Path("data/chunk_00000.safetensors")
    samples = Samples.load(path)
    samples.stable[5:] = False
    samples.save(path)
    with pytest.raises(morphfe.InputError, match="too few to train on"):
        train("out")


def test_data_and_models_of_the_other_theory_are_refused():
    with pytest.raises(morphfe.InputError, match="sampled for the paper theory"):
        train("out", theory="corrected")
    with pytest.raises(morphfe.InputError, match="is for the paper theory"):
        train("out", theory="corrected", model="model.safetensors")
    with pytest.raises(morphfe.InputError, match="changed: theory"):
        morphfe.sample("case.toml", "data", samples=400, theory="corrected")
