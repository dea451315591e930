"""Volumetric locking: elements with too few unknowns to keep their volume make a nearly incompressible solid stiff."""

from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q8

# The ratios of bulk to shear modulus above which shapes lock. docs/meshes.md has the measurements; T6 never locked.
_LINEAR_SHAPES_LOCK_ABOVE = 15
_Q8_LOCKS_ABOVE = 1500


def locking_warning(mesh: Mesh, bulk_to_shear: float) -> str | None:
    """The warning for a fully integrated mesh of a solid in plane strain, with this ratio of its moduli at rest."""
    linear = [block.shape.name for block in mesh.blocks if not block.shape.quadratic]
    rubber = f"a nearly incompressible material (bulk modulus {bulk_to_shear:.4g} times the shear modulus)"
    if linear and bulk_to_shear > _LINEAR_SHAPES_LOCK_ABOVE:
        return (
            f"The mesh has linear elements ({' and '.join(linear)}), which lock in {rubber}. The result can be too "
            "stiff by tens of percent or more, even on a fine mesh. Use quadratic elements, of order 2 "
            "(Gmsh: Mesh.ElementOrder = 2)."
        )
    if any(block.shape == Q8 for block in mesh.blocks) and bulk_to_shear > _Q8_LOCKS_ABOVE:
        return (
            f"The mesh has Q8 elements, which begin to lock in {rubber}. On a coarse mesh the result can be too stiff "
            "by 5 to 20 %. Use quadratic triangles (T6), or compare with a finer mesh."
        )
    return None
