"""Outlines for a cutter: DXF and SVG."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from morphfe.experiments.export.outlines import Loop
from morphfe.fullorder.files.storage import atomic_path

_NO_UNIT = 0
_LINE_WIDTH = 0.01  # in mm, which laser cutters take for a cut


def _layer(loop: Loop) -> str:
    return "holes" if loop.is_hole else "outline"


def write_dxf(path: Path, loops: list[Loop]) -> None:
    import ezdxf

    drawing = ezdxf.new("R2010", units=_NO_UNIT)
    for name in sorted({_layer(loop) for loop in loops}):
        drawing.layers.add(name)
    space = drawing.modelspace()
    for loop in loops:
        style = {"layer": _layer(loop)}
        if loop.circle:
            centre, radius = loop.circle
            space.add_circle((centre.real, centre.imag), radius, dxfattribs=style)
        else:
            corners = np.column_stack([loop.points.real, loop.points.imag, np.tan(loop.angles / 4)])
            space.add_lwpolyline(corners.tolist(), format="xyb", close=True, dxfattribs=style)
    with atomic_path(path) as temporary:
        drawing.saveas(temporary)


def _pair(point: complex) -> str:
    """In SVG, y runs downwards."""
    return f"{point.real:.10g} {0.0 - point.imag:.10g}"


def _path_data(loop: Loop) -> str:
    pieces = [f"M{_pair(loop.points[0])}"]
    for start, end, angle in zip(loop.points, np.roll(loop.points, -1), loop.angles):
        if angle:
            radius = abs((end - start) / (2 * np.sin(angle / 2)))
            pieces.append(f"A{radius:.10g} {radius:.10g} 0 {abs(angle) > np.pi:d} {angle < 0:d} {_pair(end)}")
        else:
            pieces.append(f"L{_pair(end)}")
    return " ".join([*pieces, "Z"])


def write_svg(path: Path, loops: list[Loop]) -> None:
    """The unit of length becomes a millimetre."""
    outline = np.vstack([loop.polygon() for loop in loops if not loop.is_hole])
    (left, _), (_, top) = outline.min(axis=0), outline.max(axis=0)
    width, height = (f"{each:.10g}" for each in np.ptp(outline, axis=0))
    box = f"{_pair(left + 1j * top)} {width} {height}"
    root = ElementTree.Element(
        "svg", xmlns="http://www.w3.org/2000/svg", width=f"{width}mm", height=f"{height}mm", viewBox=box
    )
    style = {"fill": "none", "stroke": "black", "stroke-width": f"{min(_LINE_WIDTH, np.ptp(outline) / 1000):.3g}"}
    groups = {name: ElementTree.SubElement(root, "g", style, id=name) for name in ("holes", "outline")}
    for loop in loops:
        if loop.circle:
            x, y = _pair(loop.circle[0]).split()
            ElementTree.SubElement(groups[_layer(loop)], "circle", cx=x, cy=y, r=f"{loop.circle[1]:.10g}")
        else:
            ElementTree.SubElement(groups[_layer(loop)], "path", d=_path_data(loop))
    ElementTree.indent(root)
    with atomic_path(path) as temporary:
        ElementTree.ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)
