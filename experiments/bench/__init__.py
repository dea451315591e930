"""`morphfe bench`: ratios measured within one run, on one core unless their name says otherwise."""

import importlib.util
import platform
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from morphfe.experiments.bench.baseline import Checkout, open_baseline
from morphfe.experiments.commands.options import PathLike, check_new_file
from morphfe.experiments.display import showing_progress
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.progress import report_progress
from morphfe.fullorder.compiled.jit import WIDTH
from morphfe.fullorder.compiled.threads import limit_threads, thread_count
from morphfe.fullorder.files.folders import locked
from morphfe.online.results.files.folder import RESULT_VERSION, versions
from morphfe.online.results.files.output import write_json

_PEER_PACKAGES = ("skfem", "felupe", "qdldl")


class _Effort(NamedTuple):
    rounds: int  # of turns that rivals take
    warm_points: int
    size: float  # of the cantilever's elements
    scaling_sizes: tuple[float, float]


_FULL = _Effort(rounds=12, warm_points=256, size=2, scaling_sizes=(8 / 9, 2 / 7))  # 10,368 and 100,352 points
_SMALL = _Effort(rounds=1, warm_points=32, size=16, scaling_sizes=(8, 4))


def _processor() -> str:
    cpu_info = Path("/proc/cpuinfo")
    if cpu_info.exists():
        for line in cpu_info.read_text().splitlines():
            key, _, value = line.partition(":")
            if key.strip() == "model name":
                return value.strip()
    return platform.machine()


def _measure(effort: _Effort, folder: Path, baseline: Checkout | None) -> dict[str, Any]:
    from morphfe.experiments.bench import (
        against_baseline,
        against_resolved,
        contact,
        designing,
        drawing,
        factorization,
        first_minute,
        graded,
        kernels,
        million,
        network,
        on_the_spot,
        punch,
        runs,
        scaling,
        whole_job,
    )

    small = effort == _SMALL
    cores = thread_count()
    figures: dict[str, Any] = {}
    parts = [
        lambda: kernels.against_peers(5 * effort.rounds),  # its rounds are the shortest
        lambda: kernels.against_dgemm(effort.rounds),
        lambda: kernels.surrogate_and_threads(effort.rounds, effort.warm_points),
        lambda: network.kernel_against_numpy(effort.rounds),
        lambda: kernels.cold_starts(effort.warm_points),
        kernels.exact_memory,
        lambda: contact.contact_costs(effort.rounds, effort.warm_points, small),
        lambda: runs.factorizations(effort.size, effort.rounds),
        lambda: factorization.against_sparse_peers(folder, small),
        lambda: drawing.against_matplotlib(effort.size, effort.rounds),
        lambda: runs.end_to_end(folder, effort.size),
        lambda: against_resolved.cantilevers(effort.size, cores, small),
        lambda: against_baseline.clamped_blocks(folder, baseline, small),
        lambda: {} if small else against_baseline.resolved_beam(folder, baseline, figures["corrected_seconds"]),
        lambda: whole_job.biholar_block(folder, cores, small),
        lambda: punch.punches(cores, small),
        lambda: graded.graded_figures(effort.rounds, effort.warm_points, small),
        lambda: designing.gradients_and_designs(folder, cores, small),
        lambda: scaling.step_growth(*effort.scaling_sizes),
        lambda: {} if small else million.creased_blocks(cores) | million.million_holes(folder, cores),
        lambda: first_minute.first_and_warm_runs(folder, baseline, small),
        lambda: on_the_spot.first_and_second_run(folder, effort.size, small),
        lambda: {} if small else on_the_spot.against_baseline(folder, effort.size, baseline),
    ]
    with threadpool_limits(1), limit_threads(1):
        for done, part in enumerate(parts, 1):
            figures |= part()
            report_progress("Benchmarks", done, len(parts))
    return figures


@showing_progress()
def bench(
    out: PathLike, *, small: bool = False, overwrite: bool = False, baseline: PathLike | None = None
) -> dict[str, Any]:
    """Run the benchmarks, write them to the JSON file `out`, and return them. docs/performance.md explains each.

    `baseline` is the folder of another checkout, which is then run side by side with this one.

    >>> figures = morphfe.bench("bench.json", small=True)  # doctest: +SKIP
    """
    path = Path(out)
    missing = [name for name in _PEER_PACKAGES if not importlib.util.find_spec(name)]
    if missing:
        raise InputError(
            f'The benchmarks need {", ".join(missing)}. In the morphfe folder, run: pip install ".[bench]"'
        )
    with locked(path), tempfile.TemporaryDirectory() as folder:
        check_new_file(path, overwrite)
        earlier = None if baseline is None else open_baseline(baseline, Path(folder, "baseline_cache"))
        result = {
            "format": RESULT_VERSION,
            "processor": _processor(),
            "cores": thread_count(),
            "lanes": WIDTH,
            **_measure(_SMALL if small else _FULL, Path(folder), earlier),
        }
        write_json(path, result | {"versions": versions()})
    return result
