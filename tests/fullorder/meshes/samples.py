"""Meshes with known groups, and writers for the formats and variants that meshio cannot write."""

from dataclasses import dataclass
from pathlib import Path

import meshio
import numpy as np

from morphfe.fullorder.fem.building import rectangle_mesh, signed_areas
from morphfe.fullorder.fem.shapes import Shape
from morphfe.fullorder.meshes import read_mesh
from morphfe.fullorder.meshes.groups import select

GMSH_TYPES = {"T3": 2, "T6": 9, "Q4": 3, "Q8": 16}


def read(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_mesh(Path(name))


def areas(mesh):
    return np.concatenate([signed_areas(mesh.nodes, block) for block in mesh.blocks])


def places(mesh, name):
    return sorted(mesh.nodes[select(mesh, name).nodes].round(9).tolist())


@dataclass
class Sample:
    """A rectangle of 3 x 2 squares with shuffled and unused nodes, and with some cells clockwise."""

    shape: Shape
    nodes: np.ndarray  # (n, 3)
    cells: np.ndarray
    lines: np.ndarray  # the middle third of the upper edge, which is the group "top"
    labels: np.ndarray  # with gaps, for the formats that have labels

    @classmethod
    def of(cls, shape, seed):
        random = np.random.default_rng(seed)
        mesh = rectangle_mesh(np.array([[1, 2], [4, 4]]), 3, 2, shape)
        edges = mesh.boundary_edges()
        lines = edges[np.isclose(mesh.nodes[edges].mean(axis=1), [2.5, 4]).all(axis=1)]
        cells = mesh.blocks[0].cells
        cells = np.where(random.random((len(cells), 1)) < 0.5, cells[:, shape.mirrored], cells)
        nodes = np.pad(np.vstack([mesh.nodes, [[9, 9], [8, 8]]]), ((0, 0), (0, 1)), constant_values=3)
        order = random.permutation(len(nodes))
        position = np.argsort(order)
        labels = 1 + random.choice(999, len(nodes), replace=False)
        return cls(shape, nodes[order], position[cells], position[lines], labels)

    @property
    def line_type(self):
        return "line3" if self.shape.quadratic else "line"

    def with_sets(self):
        blocks = [(self.line_type, self.lines), (self.shape.meshio_name, self.cells)]
        none = np.empty(0, int)
        sets = {"top": [np.arange(len(self.lines)), none], "body": [none, np.arange(len(self.cells))]}
        return meshio.Mesh(self.nodes, blocks, cell_sets=sets)

    def with_physical_groups(self):
        mesh = self.with_sets()
        ones = [np.ones(len(block), int) for block in mesh.cells]
        data = {"gmsh:physical": ones, "gmsh:geometrical": ones}
        return meshio.Mesh(self.nodes, mesh.cells, cell_data=data, field_data={"top": [1, 1], "body": [1, 2]})


def with_meshio(file_format, **options):
    def write(sample, path):
        mesh = sample.with_physical_groups() if file_format == "gmsh22" else sample.with_sets()
        if file_format == "xdmf":
            mesh.cell_sets_to_data()
        meshio.write(path, mesh, file_format, **options)

    return write


def write_med(sample, path):
    mesh = sample.with_sets()
    mesh.cell_data["cell_tags"] = [np.full(len(sample.lines), -1), np.full(len(sample.cells), -2)]
    mesh.cell_tags = {-1: ["top"], -2: ["body", "all"]}
    mesh.write(path)


def gmsh_4(version, byte_order=None, size_type="u8", parametric=False):
    def numbers(dtype, *values):
        if byte_order:
            return np.array(values, byte_order + dtype).tobytes()
        return " ".join(map(str, values)).encode() + b"\n"

    def sizes(*values):
        return numbers(size_type, *values)

    def counts(blocks, items):
        return sizes(blocks, items) if version == "4.0" else sizes(blocks, items, 1, 999)

    def header(dimension, third, count):
        where = (7, dimension) if version == "4.0" else (dimension, 7)
        return numbers("i4", *where, third) + sizes(count)

    def write(sample, path):
        label_type = "i4" if version == "4.0" else size_type
        entity = numbers("i4", 7) + numbers("f8", *[0.0] * 6) + sizes(1) + numbers("i4", 1) + sizes(0)
        labels = [numbers(label_type, label) for label in sample.labels]
        points = [numbers("f8", *point, *[0.5, 0.5] * parametric) for point in sample.nodes.tolist()]
        rows = map(bytes.__add__, labels, points) if version == "4.0" else labels + points
        elements = counts(2, len(sample.lines) + len(sample.cells))
        types = (8 if sample.shape.quadratic else 1, GMSH_TYPES[sample.shape.name])
        for dimension, type_number, cells in zip((1, 2), types, (sample.lines, sample.cells)):
            elements += header(dimension, type_number, len(cells))
            elements += b"".join(numbers(label_type, 1, *sample.labels[cell]) for cell in cells)
        mark = numbers("i4", 1) if byte_order else b""
        sections = {
            "MeshFormat": f"{version} {int(bool(byte_order))} {size_type[1]}\n".encode() + mark,
            "Comments": b"any text",
            "PhysicalNames": b'2\n1 1 "top"\n2 1 "body"',
            "Entities": sizes(0, 1, 1, 0) + entity + entity,
            "Nodes": counts(1, len(labels)) + header(2, int(parametric), len(labels)) + b"".join(rows),
            "Elements": elements,
        }
        path.write_bytes(b"".join(b"$%b\n%b\n$End%b\n" % (k.encode(), v, k.encode()) for k, v in sections.items()))

    return write


def abaqus(encoding="utf-8", in_part=False):
    def write(sample, path):
        def rows(labels, table):
            return [", ".join(map(str, [label, *row])) for label, row in zip(labels, table.tolist())]

        numbers = range(1, len(sample.cells) + 1)
        body = ["*Node", *rows(sample.labels, sample.nodes)]
        body += [f"*Element, type=CPE{sample.cells.shape[1]}, elset=body", *rows(numbers, sample.labels[sample.cells])]
        faces = [
            f"{'One.' * in_part}{number}, S{face}"
            for number, cell in zip(numbers, sample.cells)
            for face, edge in enumerate(cell[sample.shape.edges], 1)
            if set(edge) == set(sample.lines[0])
        ]
        surface = ["*Surface, name=top", *faces]
        if in_part:
            body = ["*Part, name=P", *body, "*End Part", "*Assembly", "*Instance, name=One, part=P", "*End Instance"]
            surface.append("*End Assembly")
        path.write_text("\n".join(body + surface), encoding=encoding)

    return write


def write_unv(sample, path):
    def data_set(number, lines):
        return "\n".join(["    -1", f"  {number}", *lines, "    -1", ""])

    nodes = []
    for label, point in zip(sample.labels, sample.nodes):
        nodes += [f"{label} 1 1 11", " ".join(f"{value:.16E}".replace("E", "D") for value in point)]
    line = sample.lines[0][[0, 2, 1] if sample.shape.quadratic else [0, 1]]
    elements = [f"1 22 2 1 7 {len(line)}", "0 1 1", " ".join(map(str, sample.labels[line]))]
    descriptor = {"T3": 41, "T6": 42, "Q4": 44, "Q8": 45}[sample.shape.name]
    for number, cell in enumerate(sample.cells, 2):
        elements += [
            f"{number} {descriptor} 2 1 7 {len(cell)}",
            " ".join(map(str, sample.labels[cell[sample.shape.outline]])),
        ]
    groups = ["1 0 0 0 0 0 0 1", "top", "8 1 0 0", f"2 0 0 0 0 0 0 {len(sample.cells)}", "body"]
    groups += [f"8 {number} 0 0" for number in range(2, len(sample.cells) + 2)]
    units = data_set(164, ["1 SI: Meter (newton) 2", "1.0 1.0 1.0", "273.15"])
    path.write_text(units + data_set(2411, nodes) + data_set(2412, elements) + data_set(2467, groups))


def write_xdmf_with_tag_grids(sample, path):
    """The layout of DOLFINx, with a series in time behind it."""

    def item(table):
        return f'<DataItem Dimensions="{len(table)} {table.shape[1]}">{" ".join(map(str, table.ravel()))}</DataItem>'

    def tagged(name, topology, cells):
        return (
            f'<Grid Name="{name}"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
            f'<Topology TopologyType="{topology}">{item(cells)}</Topology>'
            f'<Attribute Name="{name}" Center="Cell">{item(np.ones((len(cells), 1), int))}</Attribute></Grid>'
        )

    topology = {"T3": "Triangle", "T6": "Triangle_6", "Q4": "Quadrilateral", "Q8": "Quad_8"}[sample.shape.name]
    step = (
        """<Grid><xi:include xpointer="xpointer(//Grid[@Name='mesh']/*[self::Topology or self::Geometry])"/>"""
        f'<Attribute Name="u" AttributeType="Vector">{item(sample.nodes)}</Attribute></Grid>'
    )
    path.write_text(
        '<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>'
        f'<Grid Name="mesh"><Topology TopologyType="{topology}">{item(sample.cells)}</Topology>'
        f'<Geometry GeometryType="XYZ">{item(sample.nodes)}</Geometry></Grid>'
        + tagged("top", "Edge_3" if sample.shape.quadratic else "PolyLine", sample.lines)
        + tagged("body", topology, sample.cells)
        + f'<Grid GridType="Collection" CollectionType="Temporal">{step}{step}</Grid></Domain></Xdmf>'
    )


def write_medit(sample, path):
    def section(keyword, table, reference):
        return [keyword, str(len(table)), *(" ".join(map(str, [*row, reference])) for row in table.tolist())]

    keyword = {"T3": "Triangles", "T6": "TrianglesP2"}.get(sample.shape.name, "Quadrilaterals")
    lines = ["MeshVersionFormatted 2", "# a comment", "Dimension", "3", *section("Vertices", sample.nodes, 0)]
    lines += section("EdgesP2" if sample.shape.quadratic else "Edges", sample.lines + 1, 7)
    path.write_text("\n".join([*lines, *section(keyword, sample.cells + 1, 8), "Corners 1 1", "End"]))


# By the name of the file that each writes.
WRITERS = {
    "2.2.msh": with_meshio("gmsh22", binary=False),
    "2.2_binary.msh": with_meshio("gmsh22", binary=True),
    "4.0.msh": gmsh_4("4.0"),
    "4.0_binary.msh": gmsh_4("4.0", "<", parametric=True),
    "4.1.msh": gmsh_4("4.1", parametric=True),
    "4.1_binary.msh": gmsh_4("4.1", "<"),
    "4.1_big_endian.msh": gmsh_4("4.1", ">", size_type="u4"),
    "flat.inp": abaqus(),
    "utf_16.inp": abaqus("utf-16"),
    "parts.inp": abaqus(in_part=True),
    "meshio.inp": with_meshio("abaqus"),
    "text.vtu": with_meshio("vtu", binary=False),
    "base64.vtu": with_meshio("vtu", compression=None),
    "zlib.vtu": with_meshio("vtu", compression="zlib", header_type="UInt64"),
    "lzma.vtu": with_meshio("vtu", compression="lzma"),
    "5.1.vtk": with_meshio("vtk", binary=False),
    "5.1_binary.vtk": with_meshio("vtk", binary=True),
    "text.xdmf": with_meshio("xdmf", data_format="XML"),
    "hdf5.xdmf": with_meshio("xdmf", data_format="HDF"),
    "binary.xdmf": with_meshio("xdmf", data_format="Binary"),
    "tag_grids.xdmf": write_xdmf_with_tag_grids,
    "families.med": write_med,
    "salome.unv": write_unv,
    "numbered.mesh": write_medit,
}
