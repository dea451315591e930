"""The checked mode. It is chosen when morphfe is imported, so it runs in processes of its own."""

import ast
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.machine.environment import check_environment
from tests.fullorder.compiled.stray_kernels import COUNT, INDICES

ROOT = Path(__file__).parents[3]
DECORATORS = {"kernel", "inline", "allocating_kernel"}
BEYOND_A_VIEW = """
import numpy as np
from morphfe.fullorder.compiled.jit import kernel

@kernel
def read(numbers, i):
    return numbers[i]

try:
    print(read(np.arange(9)[:3], 5))
except IndexError:
    print("caught")
print("compiled" if read.stats.cache_misses else "loaded")
"""


def output_of(program, **variables):
    """In the checked mode. Little optimization saves compile time, and with none most kernels could not be cached."""
    settings = {"MORPHFE_CHECKED": "1", "NUMBA_OPT": "1", "MORPHFE_THREADS": "1", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, program], env=os.environ | settings | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def kernels_in_source():
    """The definition of each, by its name in `entered_kernels`."""
    kernels = {}
    for package in ("fullorder", "surrogate", "online", "experiments"):
        for file in (ROOT / package).rglob("*.py"):
            module = ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                decorators = getattr(node, "decorator_list", [])
                if any(ast.unparse(each).split(".")[-1] in DECORATORS for each in decorators):
                    kernels[f"morphfe.{module}.{node.name}:{decorators[0].lineno}"] = node
    return kernels


def test_every_kernel_stays_within_its_arrays_in_a_small_case():
    entered = set(output_of(Path(__file__).with_name("small_cases.py")).split())
    assert entered == set(kernels_in_source()), "Each kernel needs a case in small_cases.py."


def test_no_kernel_takes_a_way_to_memory_that_numba_leaves_unchecked():
    unchecked = re.compile(r"\.flat\b|\.ctypes\b|\b[cf]array\(|\bas_strided\(")
    assert not [name for name, node in kernels_in_source().items() if unchecked.search(ast.unparse(node))]


def test_each_kind_of_access_is_caught_just_beyond_its_array_and_is_traced():
    faults = json.loads(output_of(Path(__file__).with_name("stray_kernels.py")))
    caught = {name: [i for i, fault in zip(INDICES, each) if fault] for name, each in faults.items()}
    expected = {name: [-COUNT - 1, -1, COUNT] for name in faults}
    for counts_from_the_end in ("read_array", "write_array", "take_row", "read_tuple"):
        expected[counts_from_the_end] = [-COUNT - 1, COUNT]
    for has_one_end in ("input_of_product", "records_of_law", "constants_of_law"):
        expected[has_one_end] = [COUNT]
    assert caught == expected | {"fetch": []}

    assert faults["read_array"][-1].startswith("Index 3 is beyond axis 1 of an array, whose length is 3.")
    assert "return (1.0, 2.0, 3.0)[i]" in faults["read_tuple"][-1]
    assert "in respond_in_plane_strain\n" in faults["constants_of_law"][-1]
    fault, outer_place, outer_line, inner_place, inner_line = faults["clear_within_another"][-1].splitlines()
    assert fault.startswith("A pointer reaches item 3 of an array that has 3.")
    assert re.search(r'stray_kernels.py", line \d+, in clear_within_another', outer_place)
    assert outer_line.strip() == "clear(lanes(rows) + i, 1)"
    assert re.search(r'batches.py", line \d+, in clear', inner_place)
    assert inner_line.strip() == "target[i] = 0.0"


def test_checked_and_plain_kernels_have_their_own_entries_in_the_cache():
    Path("read.py").write_text(BEYOND_A_VIEW)
    outputs = [output_of("read.py", MORPHFE_CACHE="cache", MORPHFE_CHECKED=mode).split() for mode in "011"]
    assert outputs == [["5", "compiled"], ["caught", "compiled"], ["caught", "loaded"]]


@pytest.mark.parametrize(("name", "value"), [("MORPHFE_CHECKED", "yes"), ("NUMBA_DISABLE_JIT", "1")])
def test_a_refusal_tells_how_to_ask_for_checks(name, value, monkeypatch):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=rf"{name}.*(Set it to 1|set MORPHFE_CHECKED=1)"):
        check_environment()
