"""A local store whose folder has been renamed, moved or copied.

MLflow names each file by its absolute address, and has no call that changes one. So we mend its tables ourselves.
"""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

EXPERIMENT = "morphfe"
ARTIFACT_FOLDER = "mlartifacts"

# The tables and columns that hold addresses.
_ADDRESSES = (
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("runs", "artifact_uri"),
    ("experiments", "artifact_location"),
)


def _tables(store: sqlite3.Connection) -> set[str]:
    return {name for (name,) in store.execute("SELECT name FROM sqlite_master")}


def _former_address(database: Path) -> str | None:
    """Where the `database` believes our files to be, if they have come along with it or are gone."""
    if not database.is_file():
        return None
    with closing(sqlite3.connect(database)) as store:
        if "experiments" not in _tables(store):
            return None
        found = store.execute("SELECT artifact_location FROM experiments WHERE name = ?", [EXPERIMENT]).fetchone()
    address = str(found[0]) if found else ""
    here = database.with_name(ARTIFACT_FOLDER)
    if not (address.startswith("file:") and address.endswith(f"/{ARTIFACT_FOLDER}")) or address == here.as_uri():
        return None
    there = Path(url2pathname(urlparse(address).path))
    if not there.is_dir():
        return address
    # After a copy both exist. But the folder here may also be a stranger, such as that of `mlflow server`.
    return address if any((there / run.name).exists() for run in here.glob("*")) else None


def follow_move(of_runs: Path, databases: Sequence[Path]) -> None:
    """Point the addresses in the `databases` at the files beside the one `of_runs`."""
    old = _former_address(of_runs)
    if old is None:
        return
    addresses = {"old": old, "new": of_runs.with_name(ARTIFACT_FOLDER).as_uri()}
    for database in sorted(filter(Path.is_file, databases), key=lambda each: each == of_runs):
        with closing(sqlite3.connect(database)) as store, store:
            for table, column in _ADDRESSES:
                if table in _tables(store):
                    store.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                        addresses,
                    )
