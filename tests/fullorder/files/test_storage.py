from pathlib import Path

import numpy as np
import pytest

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files import storage
from morphfe.fullorder.files.storage import atomic_path, digest, load_arrays, save_arrays


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = Path("result")
    path.write_text("old")
    with pytest.raises(OSError), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise OSError("disk full")
    assert path.read_text() == "old" and len(list(tmp_path.iterdir())) == 1


def test_any_changed_byte_is_noticed():
    path = Path("model")
    save_arrays(path, "model", {"weights": np.arange(9.0)}, {"steps": 1})
    content = path.read_bytes()
    for position in range(len(content)):
        path.write_bytes(content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :])
        with pytest.raises(InputError, match=r"damaged|has model format 3"):
            load_arrays(path, "model")


def test_a_newer_format_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(storage.FORMAT_VERSIONS, "model", 99)
        save_arrays(Path("model"), "model", {}, {})
    with pytest.raises(InputError, match="Upgrade"):
        load_arrays(Path("model"), "model")


@pytest.mark.parametrize(("written", "read"), [(b'"F64"', b'"I64"'), (b"[2,3]", b"[3,2]")])
def test_a_changed_type_or_shape_is_noticed(written, read):
    path = Path("model")
    save_arrays(path, "model", {"weights": np.arange(6.0).reshape(2, 3)}, {})
    assert load_arrays(path, "model")[0]["weights"].shape == (2, 3)
    path.write_bytes(path.read_bytes().replace(written, read))
    with pytest.raises(InputError, match="damaged"):
        load_arrays(path, "model")


def test_digest_keeps_the_values_of_release_1():
    assert digest({"b": np.arange(3.0), "a": np.eye(2, dtype=int)}, {"n": [1, 2.5]})[:16] == "df99e743ac5c7f36"
