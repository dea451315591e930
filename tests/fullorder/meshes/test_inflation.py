"""Small files whose compressed arrays hold far more than their counts need."""

import base64
import functools
import lzma
import tracemalloc
import zlib
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.meshes import read_mesh

SURPLUS = 40_000_000  # bytes. LZMA needs a fifth of that for any array
SQUARE = meshio.Mesh(
    np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]), [("quad", [[0, 1, 2, 3]])], {"flag": np.zeros(4)}
)


@functools.cache
def surplus_by(library):
    return library.compress(bytes(SURPLUS), **({"preset": 0} if library is lzma else {}))


def assert_refused_uninflated(name, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read_mesh(Path(name))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < SURPLUS / 4


@pytest.mark.parametrize("array", ["Points", "connectivity", "offsets", "types", "flag"])
@pytest.mark.parametrize(("compression", "library"), [("zlib", zlib), ("lzma", lzma)])
def test_a_vtu_array_is_not_inflated_beyond_its_count(array, compression, library):
    SQUARE.write("mesh.vtu", compression=compression)
    block = surplus_by(library)
    header = np.array([1, SURPLUS, SURPLUS, len(block)], "<u4").tobytes()
    text = Path("mesh.vtu").read_text()
    start = text.index(">", text.index(f'Name="{array}"')) + 1
    content = (base64.b64encode(header) + base64.b64encode(block)).decode()
    Path("mesh.vtu").write_text(text[:start] + content + text[text.index("<", start) :])
    assert_refused_uninflated("mesh.vtu", "more than the announced")


def test_too_many_points_are_refused_at_once():
    SQUARE.write("mesh.vtu")
    Path("mesh.vtu").write_text(Path("mesh.vtu").read_text().replace('Points="4"', 'Points="2000000000"'))
    assert_refused_uninflated("mesh.vtu", "reads up to 10,000,000")


@pytest.mark.parametrize(("name", "store"), [("mesh.xdmf", "mesh.h5"), ("mesh.med", "mesh.med")])
def test_no_hdf5_array_is_inflated_beyond_its_count(name, store):
    SQUARE.write(name)
    entries = []
    with h5py.File(store) as file:
        file.visit(entries.append)
        arrays = [entry for entry in entries if isinstance(file[entry], h5py.Dataset) and not entry.startswith("CHA")]
    assert len(arrays) > 1
    for array in arrays:
        SQUARE.write(name)
        with h5py.File(store, "r+") as file:
            attributes = dict(file[array].attrs)
            del file[array]
            file.create_dataset(array, (SURPLUS // 8,), "f8", chunks=True).attrs.update(attributes)
        assert_refused_uninflated(name, "more than the")
