"""VTK's formats: the legacy .vtk, and .vtu, .pvtu and .vtp in XML."""

from morphfe.fullorder.meshes.formats.vtk.legacy import read_legacy_vtk
from morphfe.fullorder.meshes.formats.vtk.xml_files import read_xml_vtk

__all__ = ["read_legacy_vtk", "read_xml_vtk"]
