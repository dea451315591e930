import errno
import fcntl
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files import folders
from morphfe.fullorder.files.folders import claim_folder, locked, read_marker

OUT = Path("out")
HOLDER = """
import sys
from pathlib import Path
from morphfe.fullorder.files.folders import locked
with locked(Path("out")), locked(Path("model")):
    print("locked", flush=True)
    sys.stdin.read()
"""


def claim(inputs=None, resume=False, overwrite=False, **options):
    outputs = ["history.csv", "steps/step_*"]
    claim_folder(OUT, "run", inputs or {"size": 4}, resume=resume, overwrite=overwrite, outputs=outputs, **options)


def write(*names):
    for name in names:
        (OUT / name).parent.mkdir(parents=True, exist_ok=True)
        (OUT / name).write_text(name)


def files():
    return {path.as_posix() for path in Path().rglob("*") if path.is_file()}


def test_a_lock_keeps_a_second_process_out_until_its_holder_is_killed():
    OUT.mkdir()
    Path("link").symlink_to(OUT)
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"locked\n"
        for name in ("out", "link", "out/../out", "model"):
            with pytest.raises(InputError, match="in use"), locked(Path(name)):
                pass
        with locked(Path("model.html")):
            pass
        holder.kill()
    with locked(OUT), locked(Path("model")):
        claim()  # what the killed process left does not make the folder look used
    assert files() == {"out/morphfe.json"}


def test_racing_holders_never_overlap():
    inside = threading.Semaphore()

    def race(_):
        entered = 0
        for _ in range(300):
            with suppress(InputError), locked(OUT):
                assert inside.acquire(blocking=False)
                entered += bool(list(Path().iterdir()))  # a system call, at which another thread may run
                inside.release()
        return entered

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(race, range(4))) > 0
    assert not files()


def test_a_lock_nests_and_leaves_nothing():
    with pytest.raises(ZeroDivisionError), locked(OUT), locked(OUT.absolute()):
        raise ZeroDivisionError
    assert not list(Path().iterdir())


def test_a_file_system_without_locks_gives_a_warning(monkeypatch, caplog):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with locked(OUT):
        claim()
    assert "Cannot lock out" in caplog.text
    assert files() == {"out/morphfe.json"}


def test_overwriting_removes_our_outputs_alone():
    claim()
    write("history.csv", "steps/step_0001", "notes.txt", "steps/step_pictures/mine.png", ".partial-notes")
    claim(overwrite=True)
    assert files() == {"out/morphfe.json", "out/notes.txt", "out/steps/step_pictures/mine.png", "out/.partial-notes"}


@pytest.mark.parametrize("name", ["history.csv", "steps/step_1.inp", "morphfe.json"])
def test_overwriting_replaces_nothing_in_a_folder_that_is_not_ours(name):
    write(name, "notes.txt")
    with pytest.raises(InputError, match=f"would replace out/{name}"):
        claim(overwrite=True)
    assert (OUT / name).read_text() == name
    (OUT / name).unlink()
    claim(overwrite=True)
    assert files() == {"out/morphfe.json", "out/notes.txt"}


def test_an_interrupted_overwrite_can_be_repeated_but_not_resumed(monkeypatch):
    claim()
    write("history.csv")
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(folders, "remove", None)
        claim(overwrite=True)
    with pytest.raises(InputError, match="--overwrite"):
        claim(resume=True)
    claim(overwrite=True)
    assert files() == {"out/morphfe.json"}


def test_the_caller_may_decide_which_inputs_have_changed():
    claim({"size": 4.0})
    with pytest.raises(InputError, match="changed: size"):
        claim({"size": 4.000001}, resume=True)
    claim({"size": 4.000001}, resume=True, changed=lambda stored: [])
    assert read_marker(OUT)["inputs"] == {"size": 4.0}
    with pytest.raises(InputError, match=r"changed: size was 4\.0"):
        claim({"size": 4.0}, resume=True, changed=lambda stored: [f"size was {stored['size']}"])
