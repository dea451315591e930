"""Volumetric locking: elements with too few unknowns to keep their volume make a nearly incompressible solid stiff."""

from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q8, T6

# The ratios of bulk to shear modulus above which shapes lock. docs/meshes.md has the measurements.
_LINEAR_SHAPES_LOCK_ABOVE = 15
_QUADRATIC_SHAPES_LOCK_ABOVE = 1500


def locking_warning(mesh: Mesh, bulk_to_shear: float, is_part: bool = False) -> str | None:
    """The warning for a fully integrated mesh of a solid in plane strain, with this ratio of its moduli at rest.

    A cell's T6 elements have three points, and do not lock. Those of a part may have six.
    """
    linear = [block.shape.name for block in mesh.blocks if not block.shape.quadratic]
    rubber = f"a nearly incompressible material (bulk modulus {bulk_to_shear:.4g} times the shear modulus)"
    if linear and bulk_to_shear > _LINEAR_SHAPES_LOCK_ABOVE:
        return (
            f"The mesh has linear elements ({' and '.join(linear)}), which lock in {rubber}. The result can be too "
            "stiff by tens of percent or more, even on a fine mesh. Use quadratic elements, of order 2 "
            "(Gmsh: Mesh.ElementOrder = 2)."
        )
    names = {Q8: "Q8G9", T6: "T6G6"} if is_part else {Q8: "Q8"}
    quadratic = [names[block.shape] for block in mesh.blocks if block.shape in names]
    if quadratic and bulk_to_shear > _QUADRATIC_SHAPES_LOCK_ABOVE:
        mend = "Set structure.element to Q8G4 or T6G3" if is_part else "Use quadratic triangles (T6)"
        return (
            f"The mesh has {' and '.join(quadratic)} elements, which begin to lock in {rubber}. On a coarse mesh the "
            f"result can be too stiff by 5 to 20 %. {mend}, or compare with a finer mesh."
        )
    return None
