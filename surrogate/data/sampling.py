"""Making a data set: a folder of seeded chunks, each written whole or not at all."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.rve.buckling import sign_patterns
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.cluster import Client, run_tasks
from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.folders import claim_folder, read_marker
from morphfe.fullorder.support.progress import report_progress
from morphfe.fullorder.support.storage import load_arrays, save_arrays
from morphfe.surrogate.data.region import ONSET, PATTERNED, PLAIN, Region, survey
from morphfe.surrogate.data.samples import CALIBRATION, INDICATOR, TEST, TRAIN, Samples
from morphfe.surrogate.data.walkers import Walkers

DEFAULT_COUNT = 60_000
FEWEST = 400
_STOPS = 8  # samples along one walker's way
_WALKERS = 200  # in a chunk
_MEMORY = 0.8  # correlation of successive targets
_ROLE_SHARES = {TRAIN: 0.72, INDICATOR: 0.14, CALIBRATION: 0.07, TEST: 0.07}
_KIND_SHARES = {PLAIN: 0.17, ONSET: 0.28, PATTERNED: 0.55}


def sample_chunk(solver: RveSolver, region: Region, seed: tuple[int, int], count: int, spread: float) -> Samples:
    """The stops of `count` walkers. All stops of a walker have one role, so that held-out states are independent."""
    random = np.random.default_rng(seed)
    kinds = np.sort(random.choice(list(_KIND_SHARES), count, p=list(_KIND_SHARES.values()))) * bool(region.n_modes)
    roles = np.searchsorted(np.cumsum(list(_ROLE_SHARES.values())), (random.permutation(count) + 0.5) / count)
    patterns, latent = (
        random.choice(sign_patterns(region.n_modes), count),
        random.normal(size=(count, region.latent_size)),
    )
    walkers, stops = Walkers(solver, count), []
    for stop in range(_STOPS):
        response = walkers.walk(region.targets(latent, kinds, patterns, spread), 2 if stop else 5)
        stops.append(Samples.of(walkers.attempted, response, roles))
        latent = _MEMORY * latent + np.sqrt(1 - _MEMORY**2) * random.normal(size=latent.shape)
    return Samples.join(stops)


def _chunks(folder: Path, count: int) -> dict[Path, int]:
    """The file of each chunk, and its walkers."""
    walkers = -(-count // _STOPS)
    starts = range(0, walkers, _WALKERS)
    return {folder / f"chunk_{i:05}.safetensors": min(_WALKERS, walkers - start) for i, start in enumerate(starts)}


def write_data_set(
    cell: Cell,
    folder: Path,
    count: int,
    seed: int,
    spread: float,
    overwrite: bool = False,
    client: Client | None = None,
) -> None:
    """Sample about `count` states into `folder`. Chunks that are already there are kept."""
    if count < FEWEST or seed < 0 or not 0 < spread <= 2:
        raise InputError(f"--samples must be at least {FEWEST}, --seed at least 0, and --spread above 0 and at most 2.")
    inputs = {"cell": cell.fingerprint(), "samples": count, "seed": seed, "spread": spread}
    claim_folder(folder, "sample", inputs, resume=True, overwrite=overwrite, outputs=["chunk_*", "cell.safetensors"])
    solver, chunks = RveSolver(cell), _chunks(folder, count)
    if not (folder / "cell.safetensors").exists():
        save_arrays(folder / "cell.safetensors", "samples", cell.signature(), asdict(survey(solver)))
    region = Region(**load_arrays(folder / "cell.safetensors", "samples")[1])
    missing = [(index, path) for index, path in enumerate(chunks) if not path.exists()]
    tasks = [(solver, region, (seed, index), chunks[path], spread) for index, path in missing]
    report_progress("Sampling", len(chunks) - len(missing), len(chunks))
    for done, (index, samples) in enumerate(run_tasks(client, sample_chunk, tasks), 1):
        samples.save(missing[index][1])
        report_progress("Sampling", len(chunks) - len(missing) + done, len(chunks))


def read_data_set(cell: Cell, folder: Path) -> tuple[Samples, dict]:
    """The samples, and the options that made them. Refuses an unfinished data set, and one of another cell."""
    marker = read_marker(folder)
    if marker is None or marker["kind"] != "sample":
        raise InputError(f"{folder} is not a data set. Make one with `morphfe sample CASE --out {folder}`.")
    chunks = _chunks(folder, marker["inputs"]["samples"])
    if not all(path.exists() for path in chunks):
        raise InputError(f"The data set {folder} is unfinished. Repeat its `morphfe sample` command to finish it.")
    if different := cell.differences(load_arrays(folder / "cell.safetensors", "samples")[0]):
        raise InputError(f"The data set {folder} was made for another {' and '.join(different)}. Sample this case.")
    return Samples.join([Samples.load(path) for path in chunks]), marker["inputs"]
