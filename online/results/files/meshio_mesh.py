"""A meshio.Mesh whose fields every format can hold."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import meshio

from morphfe.fullorder.base.arrays import Array

_WITH_ANY_COMPONENTS = ("vtu", "vtk")


class MeshWithFields(meshio.Mesh):
    """Most formats know only scalars, vectors and tensors, and order a tensor's components in their own way."""

    components: Mapping[str, Sequence[str]]  # their names, for some of the arrays

    def _one_by_one(self, name: str, values: Array) -> dict[str, Array]:
        components = self.components.get(name, ())
        if values.shape[1:] != (len(components),):
            return {name: values}
        return {f"{name}_{component}": column.copy() for component, column in zip(components, values.T)}

    def write(self, path_or_buf: Any, file_format: str | None = None, **options: Any) -> None:
        """As meshio's. Except in VTK's formats, `stress` becomes `stress_Theta11` and so on."""
        kind = file_format or Path(str(path_or_buf)).suffix.lower().removeprefix(".")
        plain = self.copy()
        if not kind.startswith(_WITH_ANY_COMPONENTS):
            plain.point_data = {}
            plain.cell_data = {}
            for name, values in self.point_data.items():
                plain.point_data |= self._one_by_one(name, values)
            for name, blocks in self.cell_data.items():
                by_block = [self._one_by_one(name, values) for values in blocks]
                plain.cell_data |= {each: [block[each] for block in by_block] for each in by_block[0]}
        meshio.write(path_or_buf, plain, file_format, **options)
