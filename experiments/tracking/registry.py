"""Models in MLflow's registry."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from morphfe.experiments.case import Case
from morphfe.experiments.tracking import flavour
from morphfe.experiments.tracking.store import Client, connection, local_database, quoted, registry_uri, tracking_uri
from morphfe.fullorder.base.errors import InputError
from morphfe.surrogate.model.model import Model

_DEFAULT_ALIAS = "newest"
_ARTIFACT_FOLDER = "model"
# MLflow refuses / and : in a name. It takes the others, but cannot find the model again by a models:/ address.
_NOT_IN_A_NAME = re.compile(r"[/:@#?\\\x00-\x1f]")
_LONGEST = 255  # characters of a name or an alias
_ALIAS = re.compile(r"[\w\-]+")
_RESERVED_ALIAS = re.compile(r"latest|v\d+", re.IGNORECASE)
_ADDRESS = re.compile(r"models:/(?P<name>[^/@]+)(?:@(?P<alias>[^/@]+)|/(?P<version>\d+))")


class ModelName(NamedTuple):
    """Where a model stands in the registry."""

    name: str
    alias: str

    @classmethod
    def parse(cls, text: str) -> "ModelName":
        """From NAME or NAME@ALIAS. Refuses what MLflow would refuse only after the training."""
        name, at, alias = text.partition("@")
        if not name.strip(". ") or name != name.strip() or _NOT_IN_A_NAME.search(name) or len(name) > _LONGEST:
            raise InputError(
                f"--register '{text}': MLflow cannot take this name. Give one of at most {_LONGEST} characters, "
                "without / : # ? or \\, and without spaces at its ends."
            )
        if not at:
            return cls(name, _DEFAULT_ALIAS)
        if not _ALIAS.fullmatch(alias) or len(alias) > _LONGEST:
            raise InputError(
                f"--register '{text}': MLflow cannot take this alias. Write 1 to {_LONGEST} letters, digits, - or _."
            )
        if _RESERVED_ALIAS.fullmatch(alias):
            raise InputError(f"--register '{text}': MLflow reserves the alias '{alias}'. Choose another, such as best.")
        return cls(name, alias)

    @classmethod
    def of_file(cls, path: Path) -> "ModelName":
        """The file's name without its suffix, and with _ for what a name cannot hold."""
        name = _NOT_IN_A_NAME.sub("_", path.stem).strip(". ")
        return cls(name or "model", _DEFAULT_ALIAS)


class Registration(NamedTuple):
    """A model to register. The case gives the units of the states and stresses of its pyfunc flavour."""

    model: Model
    case: Case
    target: ModelName


def register(client: Client, run: Any, registration: Registration, tags: Mapping[str, str]) -> None:
    """Log the model in `run`, and make it a new version under its name and alias."""
    from mlflow.exceptions import MlflowException

    # The run has the user's file already, which may be called just that.
    taken = _ARTIFACT_FOLDER in (artifact.path for artifact in client.list_artifacts(run.run_id))
    artifact_path = f"{_ARTIFACT_FOLDER}.pyfunc" if taken else _ARTIFACT_FOLDER
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary, artifact_path)
        flavour.save(folder, registration.model, registration.case)
        client.log_artifacts(run.run_id, str(folder), artifact_path)
    name, alias = registration.target
    try:
        client.create_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    version = client.create_model_version(name, f"{run.artifact_uri}/{artifact_path}", run.run_id, tags=dict(tags))
    client.set_registered_model_alias(name, alias, version.version)


def _download(address: re.Match, folder: str) -> Path:
    with connection() as client:
        from mlflow.artifacts import download_artifacts

        name = address["name"]
        version = address["version"] or client.get_model_version_by_alias(name, address["alias"]).version
        # The source of a copied version is the address of the original. This call leads to the files themselves.
        location = client.get_model_version_download_uri(name, version)
        return Path(download_artifacts(location, dst_path=folder, tracking_uri=tracking_uri()))


def fetch_model(uri: str) -> Model:
    """The registered model at models:/NAME@ALIAS or models:/NAME/VERSION."""
    address = _ADDRESS.fullmatch(uri)
    if not address:
        raise InputError(f"'{uri}' names no model. Write models:/NAME@ALIAS or models:/NAME/VERSION.")
    mend = "Check the name, MLFLOW_TRACKING_URI and MLFLOW_REGISTRY_URI."
    database = local_database(registry_uri())
    if database and not database.exists():
        raise InputError(f"Cannot get {uri} from MLflow: there is no store at {database}. {mend}")
    with tempfile.TemporaryDirectory() as folder:
        try:
            downloaded = _download(address, folder)
        except Exception as error:  # the store may be a database, a server or a plug-in, each with its own errors
            raise InputError(f"Cannot get {uri} from MLflow: {quoted(error)} {mend}") from error
        # Versions without the pyfunc flavour are the model's file alone.
        path = downloaded if downloaded.is_file() else flavour.model_file(downloaded)
        if not path.is_file():
            raise InputError(f"{uri} is no morphfe model. Give one that `morphfe train` registered.")
        return Model.load(path)
