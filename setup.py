"""The four folders at the top of the repository install inside `morphfe`. All else is in pyproject.toml."""

from setuptools import find_packages, setup

LAYERS = ["fullorder", "surrogate", "online", "experiments"]
inside = find_packages(include=[*LAYERS, *(f"{layer}.*" for layer in LAYERS)])

setup(
    packages=["morphfe", *(f"morphfe.{package}" for package in inside)],
    package_dir={"morphfe": "morphfe"} | {f"morphfe.{layer}": layer for layer in LAYERS},
    package_data={"": ["*.safetensors", "survey.json", "zones.json", "built_in/*", "py.typed"]},
)
