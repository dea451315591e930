import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ks_2samp

import morphfe
from morphfe.fullorder.laws.kinematics import VOLUMETRIC, frame_of
from morphfe.surrogate.data.sampler import Sampler
from morphfe.surrogate.data.samples import TRAIN
from morphfe.surrogate.data.sampling import read_data_set
from morphfe.surrogate.data.survey import survey
from morphfe.surrogate.model.model import SHIPPED_CORRECTED_MODEL, Model
from morphfe.surrogate.model.theories import CORRECTED
from tests.helpers import COMMAND, DATA
from tests.surrogate.helpers import interrupting


def test_sampling_is_seeded_resumes_and_finds_the_sheet(cell):
    morphfe.sample("paper", "whole", samples=2000)
    with pytest.raises(KeyboardInterrupt), interrupting("Sampling", 1):
        morphfe.sample("paper", "parts", samples=2000)
    with pytest.raises(morphfe.InputError, match="unfinished"):
        morphfe.train("paper", "model", data="parts")
    with pytest.raises(morphfe.InputError, match="seed"):
        morphfe.sample("paper", "parts", samples=2000, seed=1)
    counts = morphfe.sample("paper", "parts", samples=2000)
    whole = read_data_set(cell, Path("whole")).samples
    parts = read_data_set(cell, Path("parts")).samples
    assert np.array_equal(whole.stress, parts.stress, equal_nan=True)
    assert counts["all"] == 2000
    assert counts["failed"] < 100
    assert np.isfinite(whole.usable(TRAIN).tangent).all()

    z = frame_of(whole.usable(TRAIN).states, cell.layout).z
    amplitude = cell.layout.amplitudes(z)[:, 0]
    off_the_sheet = z[:, VOLUMETRIC] / 2 + 5 * amplitude**2 + 0.02
    assert np.median(np.abs(off_the_sheet[np.abs(amplitude) > 0.08])) < 0.025
    with pytest.raises(morphfe.InputError, match="another mesh"):
        morphfe.train("cantilever", "model", data="whole")


def test_a_seed_gives_the_states_that_it_gave_in_release_1():
    folder = DATA / "format_1/training"
    case = morphfe.load_case(folder / "case.toml")
    # The stored states were drawn with four lanes. RVEs in one vector iterate together, which shifts their stops.
    arguments = ["sample", str(folder / "case.toml"), "--out", "data", "--samples", "400"]
    subprocess.run([*COMMAND, *arguments], env=os.environ | {"MORPHFE_LANES": "4"}, check=True)
    stored = read_data_set(case.cell, folder / "data").samples
    again = read_data_set(case.cell, Path("data")).samples
    assert again.states[stored.stable] == pytest.approx(stored.states[stored.stable], abs=1e-6)
    assert np.array_equal(again.roles == TRAIN, stored.roles == TRAIN)


def test_walkers_on_a_model_find_the_states_that_rves_find(fine_solver):
    sampler = Sampler(survey(fine_solver), CORRECTED, 1.0)
    of_rves = sampler.solve_chunk(fine_solver, (0, 0), 64).states
    of_model = sampler.independent_states(Model.load(SHIPPED_CORRECTED_MODEL), 2000, np.random.default_rng(0))
    assert CORRECTED.uses(of_rves, fine_solver.layout).all()
    assert CORRECTED.uses(of_model, fine_solver.layout).all()
    for entry in fine_solver.layout.uniform_entries:
        assert ks_2samp(of_rves[:, entry], of_model[:, entry]).statistic < 0.15
