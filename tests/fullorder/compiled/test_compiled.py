"""The kernels' cache, the SIMD lanes, and the environment variables that steer them."""

import importlib.util
import os
import shutil
import subprocess
import sys
import time
from collections import namedtuple
from functools import partial
from pathlib import Path

import numba
import psutil
import pytest

from morphfe.experiments.terminal import working
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.compiled import ahead, cache, sources
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.fullorder.machine.environment import LANE_COUNTS
from morphfe.fullorder.rve.kernel import iteration

ROOT = Path(__file__).parents[3]
KERNELS = """
from morphfe.fullorder.compiled.jit import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def first(pair):
    return pair.a

def times(factor):
    @kernel
    def multiply(x):
        return factor * x
    return multiply

def plus_one(inner):
    @kernel
    def add(x):
        return inner(x) + 1
    return add
"""
LOGARITHMS = """
import numpy as np
from morphfe.fullorder.compiled.batches import gather, lane_array
from morphfe.fullorder.compiled.jit import WIDTH, kernel
from morphfe.fullorder.compiled.pointers import lanes
from morphfe.fullorder.compiled.vectors import log

@kernel
def logarithms(rows, buffer):
    for first in range(0, len(rows), WIDTH):
        gather(rows, first, buffer)
        for column in range(rows.shape[1]):
            lanes(buffer)[column] = log(lanes(buffer)[column])
            for lane in range(min(WIDTH, len(rows) - first)):
                rows[first + lane, column] = buffer[column, lane]

x = np.geomspace(1e-200, 1e200, 3 * 37).reshape(37, 3)
found = x.copy()
logarithms(found, lane_array(3))
np.testing.assert_allclose(found, np.log(x), rtol=1e-14, atol=1e-15)
print(WIDTH, "compiled" if logarithms.stats.cache_misses else "loaded")
"""


def forget_sources():
    for function in (sources._source, sources._imported_files, sources.source_key):
        function.cache_clear()


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import KERNELS as a new process would, with a cache of their own."""
    monkeypatch.setattr(cache, "_FOLDER", tmp_path / "kernels")
    Path("kernels_of_test.py").write_text(KERNELS)

    def import_afresh():
        forget_sources()
        cache._remove_unused_entries.cache_clear()
        spec = importlib.util.spec_from_file_location("kernels_of_test", tmp_path / "kernels_of_test.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)
        spec.loader.exec_module(module)
        return module

    return import_afresh


def compiles(kernel):
    assert kernel(3) == 6
    return bool(kernel.stats.cache_misses)


@pytest.mark.parametrize(
    "damage",
    [lambda content: b"", lambda content: content[:-100], lambda content: content[:900] + bytes(64) + content[964:]],
    ids=["empty", "cut", "zeros"],
)
def test_a_damaged_entry_is_compiled_again_and_mended(start, damage):
    assert compiles(start().double)
    assert not compiles(start().double)
    (entry,) = Path("kernels").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert compiles(start().double)
    assert not compiles(start().double)


def test_kernels_from_one_factory_do_not_share_an_entry(start):
    assert start().times(2)(3) == 6
    assert start().times(5)(3) == 15
    assert not compiles(start().times(2))


def test_a_kernel_within_another_gets_no_machine_code_of_its_own(start):
    for _ in ("compiled", "loaded"):
        module = start()
        inner = [module.times(2), module.times(5)]
        assert [module.plus_one(each)(3) for each in inner] == [7, 16]
        assert not any(each.overloads for each in inner)
    assert inner[1](3) == 15


def test_the_order_of_a_named_tuples_fields_counts(start):
    for fields in ("a b", "b a"):
        module = start()
        module.Pair = namedtuple("Pair", fields, module=module.__name__)
        assert module.first(module.Pair(a=1, b=2)) == 1


def test_entries_that_are_not_used_expire(start):
    module = start()
    module.double(3)
    module.double(3.0)
    Path("kernels/.partial-1f-killed.kernel").touch()
    Path("kernels/notes.txt").touch()
    long_ago = time.time() - 40 * 24 * 3600
    for path in Path("kernels").iterdir():
        os.utime(path, (long_ago, long_ago))
    module = start()
    module.double(3)  # which is thereby in use
    module.times(2)(3)
    assert sorted(path.name.split("-")[0] for path in Path("kernels").iterdir()) == ["double", "multiply", "notes.txt"]
    assert not compiles(start().double)


@pytest.fixture
def copied_source(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "fullorder", tmp_path / "fullorder", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(sources, "_PACKAGE", tmp_path)
    yield tmp_path / "fullorder"
    forget_sources()


def changes_key(kernels, edited):
    forget_sources()
    before = sources.source_key(kernels)
    edited.write_text(edited.read_text() + "# edited\n")
    forget_sources()
    return sources.source_key(kernels) != before


def test_imports_are_followed_where_the_package_really_lies():
    files = sources.shaping_files(Path(iteration.__file__))
    assert {"frontal.py", "jit.py"} <= {file.name for file in files}
    assert all(file.is_file() for file in sources._NEVER_COMPILED)


def test_a_change_in_any_module_that_shapes_the_rve_kernel_is_noticed(copied_source):
    newton = copied_source / "rve/kernel/newton.py"
    for name in ("rve/kernel/tables.py", "rve/kernel/frontal.py", "laws/kernel/points.py", "compiled/vectors.py"):
        assert changes_key(newton, copied_source / name), name
    assert not changes_key(newton, copied_source / "rve/remote.py")


@pytest.mark.parametrize(
    "statement",
    [
        "import morphfe.fullorder.laws.layout as layout",
        "from morphfe.fullorder.laws import (\n    law,  # (a comment)\n    layout as entries,\n)",
        "from .laws.layout import H_SIZE",
        "try:\n    pass\nexcept ImportError:\n    from morphfe.fullorder.laws.layout import *",
    ],
)
def test_every_form_of_import_is_followed(copied_source, statement):
    (copied_source / "new.py").write_text(statement)
    assert changes_key(copied_source / "new.py", copied_source / "laws/layout.py")


def test_an_edited_kernel_is_compiled_again(start):
    assert start().double(3) == 6
    Path("kernels_of_test.py").write_text(KERNELS.replace("2 * x", "20 * x"))
    assert start().double(3) == 60


def start_logarithms(lanes):
    environment = os.environ | {"MORPHFE_CACHE": "cache", "MORPHFE_LANES": str(lanes)}
    return subprocess.Popen([sys.executable, "logarithms.py"], env=environment, stdout=subprocess.PIPE, text=True)


def test_processes_compile_at_once_each_for_its_own_lanes():
    Path("logarithms.py").write_text(LOGARITHMS)
    counts = [min(LANE_COUNTS), max(LANE_COUNTS), max(LANE_COUNTS)]
    together = [start_logarithms(count) for count in counts]
    widths, ways = zip(*(process.communicate()[0].split() for process in together))
    assert list(map(int, widths)) == counts
    assert sorted(ways) == ["compiled", "compiled", "loaded"]  # one waits for the other with the same lanes
    assert start_logarithms(max(LANE_COUNTS)).communicate()[0].split()[1] == "loaded"
    assert not list(Path("cache").rglob(".partial-*"))


def test_other_processes_help_only_with_compiling_and_end_with_it(start, monkeypatch):
    monkeypatch.setattr(ahead, "cache_folder", Path)
    before = set(psutil.Process().children())
    exercises = [Path("helped").touch, partial(time.sleep, 600)]
    with limit_threads(2), ahead.compiling_ahead(exercises):
        assert compiles(start().double)
        deadline = time.monotonic() + 60
        while not Path("helped").exists():
            assert time.monotonic() < deadline
            time.sleep(0.02)
    assert set(psutil.Process().children()) == before

    with limit_threads(2), ahead.compiling_ahead(exercises):
        assert not compiles(start().double)
        assert set(psutil.Process().children()) == before
    with limit_threads(1), ahead.compiling_ahead(exercises):
        start().double(3.0)
        assert set(psutil.Process().children()) == before


def test_compiling_is_announced_only_when_it_happens(start, capsys, monkeypatch):
    monkeypatch.setattr("morphfe.experiments.display.cache_folder", lambda purpose: Path(purpose))
    for expected in (1, 0):
        with working():
            module = start()
            module.double(3)
            module.double(3.0)
            numba.njit(lambda: 0)()  # not ours
        assert capsys.readouterr().err.count("Compiling") == expected


def test_a_bad_lane_count_exits_2():
    command = [sys.executable, "-m", "morphfe", "run", "cantilever", "--out", "run"]
    done = subprocess.run(command, env=os.environ | {"MORPHFE_LANES": "6"}, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: MORPHFE_LANES=6")
    assert not Path("run").exists()


@pytest.mark.parametrize("name", ["MORPHFE_LANES", "MORPHFE_THREADS", "MORPHFE_CLUSTER_WAIT"])
@pytest.mark.parametrize("value", ["0", "-4", "2.5", "many", "²"])
def test_a_bad_value_is_refused_by_name(name, value, cli, start, monkeypatch):
    monkeypatch.setenv(name, value)
    status, output = cli("run", "cantilever", "--out", "run")
    assert status == 2
    assert f"{name}={value}" in output
    with pytest.raises(InputError, match=name):
        start().double(3)
