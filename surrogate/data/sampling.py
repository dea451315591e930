"""Making a data set: a folder of seeded chunks, each written whole or not at all."""

from pathlib import Path
from typing import Any, NamedTuple

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.progress import report_progress
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cluster import Client, run_tasks
from morphfe.fullorder.files.folders import claim_folder, read_marker
from morphfe.fullorder.files.storage import load_arrays, save_arrays
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.rve.stiffening import constraints_matter
from morphfe.surrogate.data.region import StateRegion
from morphfe.surrogate.data.sampler import Sampler, chunk_sizes
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.data.survey import survey
from morphfe.surrogate.model.theories import PAPER, THEORIES, TheoryInputs

DEFAULT_COUNT = 60_000  # for the paper's theory
FEWEST = 400  # with fewer, some role has too few states to fit anything to
_WIDEST_SPREAD = 2
_CELL_FILE = "cell.safetensors"
_CHUNK_FILES = "chunk_[0-9][0-9][0-9][0-9][0-9].safetensors"


class Order(NamedTuple):
    """What a data set is asked to be. With the cell, it settles every sample."""

    theory: TheoryInputs
    sample_count: int
    seed: int
    spread: float

    def options(self) -> dict[str, Any]:
        """The options of `morphfe sample`, as a model's header stores them."""
        return {"samples": self.sample_count, "seed": self.seed, "spread": self.spread}

    def inputs(self, cell: Cell) -> dict[str, Any]:
        """The inputs in the folder's marker. The paper's theory goes unnamed, as it did before there was another."""
        theory = None if self.theory == PAPER else self.theory.name
        return {"cell": cell.fingerprint(), "theory": theory} | self.options()


class DataSet(NamedTuple):
    samples: Samples
    order: Order
    region: StateRegion
    uniform_rves: bool  # whether all samples are of RVEs without the constraints on phi X

    @property
    def sampler(self) -> Sampler:
        """What drew the samples, and can draw more."""
        return Sampler(self.region, self.order.theory, self.order.spread)


def teacher(solver: RveSolver, theory: TheoryInputs) -> RveSolver:
    """The solver that a model for `theory` learns from. The paper's has too many inputs to learn contact as well."""
    if solver.cell.is_graded and not theory.uniform:
        raise InputError(
            "Only the corrected theory has models for a range of holes. Use that, or --method exact with this one."
        )
    if solver.uniform != theory.uniform:
        solver = RveSolver(solver.cell, uniform=theory.uniform)
    return solver if theory.uniform else solver.without_contact


def _chunk_path(folder: Path, index: int) -> Path:
    return folder / f"chunk_{index:05}.safetensors"


def sample_in_memory(solver: RveSolver, order: Order) -> DataSet:
    """The data set that `write_data_set` would write."""
    sizes = chunk_sizes(order.sample_count)
    report_progress("Sampling", 0, len(sizes))
    solver = teacher(solver, order.theory)
    region = survey(solver)
    sampler = Sampler(region, order.theory, order.spread)
    chunks = []
    for index, size in enumerate(sizes):
        chunks.append(sampler.solve_chunk(solver, (order.seed, index), size))
        report_progress("Sampling", len(chunks), len(sizes))
    return DataSet(Samples.join(chunks), order, region, solver.uniform)


def write_data_set(
    cell: Cell, folder: Path, order: Order, overwrite: bool = False, client: Client | None = None
) -> None:
    """Sample into `folder`. Chunks that are already there are kept."""
    if order.sample_count < FEWEST or order.seed < 0 or not 0 < order.spread <= _WIDEST_SPREAD:
        raise InputError(
            f"--samples must be at least {FEWEST}, --seed at least 0, "
            f"and --spread above 0 and at most {_WIDEST_SPREAD}."
        )
    outputs = [_CHUNK_FILES, _CELL_FILE]
    claim_folder(folder, "sample", order.inputs(cell), resume=True, overwrite=overwrite, outputs=outputs)
    solver = teacher(RveSolver(cell, uniform=order.theory.uniform), order.theory)
    if not (folder / _CELL_FILE).exists():
        header = survey(solver).header() | {"uniform_rves": solver.uniform}
        save_arrays(folder / _CELL_FILE, "samples", cell.signature(), header)
    _, header = load_arrays(folder / _CELL_FILE, "samples")
    sampler = Sampler(StateRegion.from_header(header), order.theory, order.spread)

    sizes = chunk_sizes(order.sample_count)
    missing = [index for index in range(len(sizes)) if not _chunk_path(folder, index).exists()]
    tasks = [(sampler, solver, (order.seed, index), sizes[index]) for index in missing]
    done = len(sizes) - len(missing)
    report_progress("Sampling", done, len(sizes))
    for task, samples in run_tasks(client, Sampler.solve_chunk, tasks):
        samples.save(_chunk_path(folder, missing[task]))
        done += 1
        report_progress("Sampling", done, len(sizes))


def read_data_set(cell: Cell, folder: Path) -> DataSet:
    """Refuses an unfinished data set, and one of another cell."""
    marker = read_marker(folder)
    if marker is None or marker["kind"] != "sample":
        raise InputError(f"{folder} is not a data set. Make one with `morphfe sample CASE --out {folder}`.")
    inputs = marker["inputs"]
    order = Order(THEORIES[inputs.get("theory") or PAPER.name], inputs["samples"], inputs["seed"], inputs["spread"])
    paths = [_chunk_path(folder, index) for index in range(len(chunk_sizes(order.sample_count)))]
    if not all(path.exists() for path in paths):
        raise InputError(f"The data set {folder} is unfinished. Repeat its `morphfe sample` command to finish it.")
    signature, header = load_arrays(folder / _CELL_FILE, "samples")
    different = cell.differences(signature)
    if different:
        raise InputError(f"The data set {folder} was made for another {' and '.join(different)}. Sample this case.")
    samples = Samples.join([Samples.load(path) for path in paths])
    return DataSet(samples, order, StateRegion.from_header(header), header.get("uniform_rves", False))


def is_too_stiff(cell: Cell, folder: Path, theory: TheoryInputs) -> bool:
    """Whether the data set in `folder` was begun with constraints on phi X that `theory` lacks, and that matter."""
    if not (theory.uniform and (folder / _CELL_FILE).exists()):
        return False
    _, header = load_arrays(folder / _CELL_FILE, "samples")
    return not header.get("uniform_rves", False) and constraints_matter(cell)
