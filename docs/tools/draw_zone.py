"""Draw the picture of docs/zones.md."""

from pathlib import Path

from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from morphfe import load_case
from morphfe.online.methods import Exact

method, _ = load_case("plate-with-opening").changed(cell={"resolution": "coarse"}).discretized(Exact)
mesh = method.part.mesh
joint = method.part.joint
assert joint is not None

figure = Figure(figsize=(10, 5), layout="constrained")
for axes, window in zip(figure.subplots(1, 2), ((-16.2, 16.2, -16.2, 16.2), (2, 11, 1, 10))):
    for chosen, colour, width in ((~joint.is_meshed, "#dbe5f1", 0.5), (joint.is_meshed, "#f3b562", 0.1)):
        for block in mesh.with_elements(chosen).blocks:
            outlines = mesh.nodes[block.cells[:, block.shape.outline]]
            axes.add_collection(PolyCollection(outlines, facecolor=colour, edgecolor="#444", linewidth=width))
    axes.add_collection(LineCollection(mesh.nodes[joint.edges[:, :2]], color="#c0392b", linewidth=1.5))
    axes.axis(window)
    axes.set(aspect="equal", xticks=[], yticks=[])
figure.savefig(Path(__file__).parents[1] / "images/zone.png", dpi=100)
