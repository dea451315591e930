"""`morphfe export`: the real part, with all its holes, for a cutter, a printer or another solver."""

from pathlib import Path

from morphfe.experiments.case import CaseLike, load_case
from morphfe.experiments.commands.options import PathLike, check_new_file
from morphfe.experiments.display import warn_about
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.folders import locked

_ENDINGS = (".dxf", ".svg", ".stl", ".inp")


def export(case: CaseLike, out: PathLike, *, overwrite: bool = False) -> Path:
    """Write the case's part to the file `out`, in the case's units, and return its path.

    Its ending chooses the format: .dxf or .svg for a cutter, .stl for a printer, or .inp for Abaqus and CalculiX. What
    a deck cannot hold is named in a `RunWarning`.

    >>> morphfe.export("cushion", "cushion.svg").name
    'cushion.svg'
    """
    from morphfe.experiments.export import abaqus, drawings, stl
    from morphfe.experiments.export.outlines import loops_of
    from morphfe.experiments.export.real_part import real_mesh

    path = Path(out)
    ending = path.suffix.lower()
    if ending not in _ENDINGS:
        raise InputError(f"{path} has no ending that export knows. Use one of {', '.join(_ENDINGS)}.")
    loaded = load_case(case)
    with locked(path):
        check_new_file(path, overwrite)
        if ending == ".inp":
            warn_about({"warnings": abaqus.write_deck(path, loaded)})
        elif ending == ".stl":
            mesh = real_mesh(loaded)
            assert loaded.table.structure
            stl.write_stl(path, mesh, loaded.table.structure.thickness)
        else:
            write = drawings.write_dxf if ending == ".dxf" else drawings.write_svg
            write(path, loops_of(real_mesh(loaded, for_outlines=True)))
    return path
