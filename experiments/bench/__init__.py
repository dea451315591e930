"""`morphfe bench`: ratios measured within one run, on one core unless their name says otherwise."""

import importlib.util
import platform
import tempfile
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from morphfe.experiments.commands.options import PathLike, check_new_file
from morphfe.fullorder.support.compiled.jit import WIDTH
from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.progress import report_progress
from morphfe.fullorder.support.threads import limit_threads, thread_count
from morphfe.online.results.folder import RESULT_VERSION, versions
from morphfe.online.results.output import write_json


def _processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())


def bench(out: PathLike, *, small: bool = False, overwrite: bool = False) -> dict[str, Any]:
    """Run the benchmarks, write them to the JSON file `out`, and return them. docs/performance.md explains each."""
    check_new_file(Path(out), overwrite)
    if missing := [name for name in ("skfem", "felupe", "qdldl") if not importlib.util.find_spec(name)]:
        raise InputError(
            f'The benchmarks need {", ".join(missing)}. In the morphfe folder, run: pip install ".[bench]"'
        )
    from morphfe.experiments.bench import kernels, runs

    rounds, size = (1, 16) if small else (12, 2)
    result: dict[str, Any] = {
        "format": RESULT_VERSION,
        "processor": _processor(),
        "cores": thread_count(),
        "lanes": WIDTH,
    }
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1), limit_threads(1):
        parts = [
            lambda: kernels.against_peers(5 * rounds),
            lambda: kernels.against_dgemm(rounds),
            lambda: kernels.surrogate_and_threads(rounds, 32 if small else 256),
            lambda: kernels.exact_memory(512),
            lambda: runs.factorizations(size, rounds),
            lambda: runs.end_to_end(Path(folder), size),
            lambda: runs.scaling((8, 4) if small else (8 / 9, 2 / 7)),
            lambda: runs.start_up(Path(folder)),
        ]
        for done, part in enumerate(parts, 1):
            result |= part()
            report_progress("Benchmarks", done, len(parts))
    write_json(Path(out), result | {"versions": versions()})
    return result
