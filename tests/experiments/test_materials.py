import re
import runpy
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe import InputError
from morphfe.experiments.case.material import element_materials, region_material
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.stored import cell_arrays, stored_cell
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q4
from morphfe.fullorder.files.storage import load_arrays, save_arrays
from morphfe.fullorder.laws.energies import FORMULAS
from morphfe.fullorder.laws.material import Material
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.rve.modes import BucklingMode, save_modes, with_stored_modes
from tests.helpers import DATA, MODULI, distance, history

PAPER = {"a1": 0.55, "a2": 0.3, "kappa": 55}
RUBBER = {"law": "neo-hookean", "E": 3.0, "nu": 0.49}
OGDEN = {"law": "ogden", "mu": [0.9, 0.2], "alpha": [1.5, -3], "kappa": 55}

# Four elements in a row, of which the second is in both groups.
STRIP = replace(
    rectangle_mesh(np.array([[0, 0], [2, 2]]), 4, 1, Q4),
    element_groups={"Core": np.array([0, 1]), "rim": np.array([1, 2]), "rest": np.array([2, 3])},
)


def only(table):
    (material,) = element_materials(table, None).distinct
    return material


def by_element(table):
    materials = element_materials(table, STRIP)
    return [materials.distinct[number] for number in materials.index]


def with_material(case, table):
    return morphfe.load_case(case).changed(material=dict.fromkeys(PAPER) | table)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (PAPER, Material("bertoldi", (0.55, 0.3, 55))),
        (PAPER | {"kappa": 0, "a2": 0, "Plane": "STRESS"}, Material("bertoldi", (0.55, 0, 0), "stress")),
        ({"LAW": "Neo-Hookean", "Mu": 2, "D1": 0.04}, Material("neo-hookean", (2, 50))),
        ({"law": "mooney-rivlin", "C10": 0.6, "C01": -0.1, "kappa": 9}, Material("mooney-rivlin", (0.6, -0.1, 9))),
        ({"law": "yeoh", "c10": 1, "c20": -0.1, "c30": 0.01, "d1": 0.5}, Material("yeoh", (1, -0.1, 0.01, 4))),
        (OGDEN, Material("ogden", (0.9, 0.2, 1.5, -3, 55))),
        (OGDEN | {"mu": 1, "alpha": 3}, Material("ogden", (1, 3, 55))),
    ],
)
def test_keys_give_the_laws_constants(table, expected):
    assert only(table) == expected


@pytest.mark.parametrize(
    "table",
    [
        {"law": "neo-hookean", "E": 2.8, "nu": 0.4},
        {"law": "neo-hookean", "E": 2.8, "kappa": 14 / 3},
        {"law": "neo-hookean", "mu": 1, "nu": 0.4},
        {"a1": 0.5, "a2": 0.3, "nu": 0.4},
        {"law": "mooney-rivlin", "c10": 0.3, "c01": 0.2, "nu": 0.4},
        {"law": "ogden", "mu": [1.2, -0.2], "alpha": [3, -1], "nu": 0.4},
    ],
)
def test_a_sheet_has_the_youngs_modulus_and_poissons_ratio_that_were_asked_for(table):
    tangent = SolidLaw(only(table | {"plane": "stress"})).evaluate(np.zeros((1, 4))).tangent[0]
    strains = np.linalg.solve(tangent[np.ix_([0, 3], [0, 3])], [1, 0])
    assert strains == pytest.approx([1 / 2.8, -0.4 / 2.8])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (RUBBER | {"nu": 0.5}, "material.nu = 0.5 is an incompressible .* write nu = 0.499"),
        (RUBBER | {"nu": 0.6}, "material.nu = 0.6 .* unstable .* below 0.5"),
        (RUBBER | {"nu": -1}, "material.nu = -1 .* above -1"),
        (RUBBER | {"E": -3}, "material.E = -3 .* positive"),
        (RUBBER | {"mu": 1}, "mu and E set the same modulus"),
        (RUBBER | {"kappa": 9}, "kappa and nu set the same modulus"),
        ({"law": "neo-hookean", "E": 3}, "material.nu is missing"),
        ({"law": "neo-hookean", "E": 3, "kappa": 0.3}, "no stable material .* Give E and nu"),
        ({"law": "neo-hookean", "mu": 1}, "material.kappa is missing. Give mu and kappa, or E and nu"),
        ({"law": "neo-hookean", "mu": 1, "D1": 0}, "material.D1 = 0 is an incompressible .* write nu = 0.499"),
        ({"law": "neo-hookean", "mu": 1, "D1": -1}, "material.D1 = -1 is negative"),
        ({"law": "neo-hookean", "mu": 1, "kappa": 0}, "material.kappa = 0 .* unstable .* positive kappa"),
        ({"law": "neo-hookean", "mu": 0, "kappa": 9}, "material.mu = 0.* unstable"),
        ({"law": "neo-hookean", "mu": [1], "kappa": 9}, "material.mu = "),
        ({"law": "mooney-rivlin", "c10": 1, "c01": -1.5, "kappa": 9}, r"2 \(c10 \+ c01\), is -1. Write"),
        ({"law": "mooney-rivlin", "c10": 0.3, "c01": -0.3, "kappa": 9}, r"unstable at rest"),
        ({"law": "yeoh", "c10": 1, "c20": 0, "kappa": 9}, "material.c30 is missing. Give c10, c20, c30 and kappa"),
        (OGDEN | {"mu": [1, -2]}, "the sum of mu, is -1"),
        (OGDEN | {"mu": [0.1, 0.2, -0.3], "alpha": [2, 2, 2]}, "unstable at rest"),
        (OGDEN | {"alpha": [2, 0]}, r"material.alpha = .* Remove a term"),
        (OGDEN | {"alpha": [2]}, "mu and alpha differ in length"),
        (OGDEN | {"mu": [], "alpha": []}, "material.mu"),
        (OGDEN | {"alpha": [2, "three"]}, r"material.alpha\[2\]"),
        (PAPER | {"a1": -0.55}, "material.a1 = -0.55 .* unstable"),
        (PAPER | {"a2": -0.1}, "material.a2 = -0.1 .* Write a2 = 0 or more"),
        (PAPER | {"kappa": -1}, "material.kappa = -1 is negative"),
        (PAPER | {"kappa": True}, "material.kappa"),
        (PAPER | {"kapa": 1}, "Did you mean 'kappa'"),
        ({"a1": 0.55, "a2": 0.3, "nu": 0.2}, "needs a negative kappa .* Write nu > 0.3429"),
        ({"E": 3, "nu": 0.4}, "material.E is no constant of the law 'bertoldi'.* write law = \"neo-hookean\""),
        (PAPER | {"law": "yeoh"}, "material.a1 is no constant of the law 'yeoh'"),
        (RUBBER | {"law": "neohooke"}, "material.law: .* Did you mean 'neo-hookean'"),
        (RUBBER | {"plane": "stres"}, "material.plane: .* Did you mean 'stress'"),
    ],
)
def test_wrong_materials_are_refused_with_the_mend(table, message):
    with pytest.raises(InputError, match=message):
        only(table)


def test_a_group_inherits_what_it_leaves_out():
    base = RUBBER | {"plane": "stress"}
    stiffer, _, _, of_base = by_element(base | {"core": {"E": 30}})
    assert (stiffer, of_base) == (only(base | {"E": 30}), only(base))
    assert by_element(base | {"core": {"mu": 4, "D1": 1}})[0] == Material("neo-hookean", (4, 2), "stress")


def test_a_group_with_another_law_inherits_only_compressibility_and_plane_state():
    base = {"law": "mooney-rivlin", "c10": 1, "c01": 1, "kappa": 9, "plane": "stress"}
    assert by_element(base | {"core": {"law": "neo-hookean", "mu": 4}})[0] == Material("neo-hookean", (4, 9), "stress")
    with pytest.raises(InputError, match=r"material.core.c10 is missing"):
        by_element(base | {"core": {"law": "yeoh", "c20": 0, "c30": 0}})


def test_groups_may_hold_all_keys():
    table = {"core": RUBBER | {"plane": "stress"}, "rest": OGDEN | {"plane": "stress"}}
    assert by_element(table) == 2 * [only(table["core"])] + 2 * [only(table["rest"])]
    assert region_material(PAPER, table, "region[1]").plane == "stress"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PAPER | {"core": {"plane": "stress"}}, "one plane state"),
        ({"plane": "strain", "core": PAPER | {"plane": "stress"}, "rest": PAPER | {"plane": "stress"}}, "one plane"),
        (PAPER | {"core": {"a1": 2}, "rim": RUBBER}, "material.rim: .* another material through another group"),
        ({"core": RUBBER}, r"the element at \(1.25, 1\) has none"),
        (PAPER | {"core": RUBBER | {"nu": 0.5}}, "material.core.nu = 0.5"),
    ],
)
def test_wrong_groups_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        by_element(table)


def test_a_region_inherits_from_the_case():
    assert region_material({}, PAPER | {"core": {"a1": 9}}, "region[1]") == only(PAPER)
    assert region_material({"E": 300}, RUBBER, "region[1]") == only(RUBBER | {"E": 300})
    with pytest.raises(InputError, match=r"region\[2\].plane"):
        region_material({"plane": "stress"}, RUBBER, "region[2]")


def test_cells_of_release_1_keep_their_fingerprints_and_units(cell):
    mesh = rectangle_mesh(np.array([[0, 0], [2, 2]]), 4, 2, Q4)
    laminate = Cell.from_mesh(mesh, 2 * np.eye(2), np.where(mesh.centres()[:, :1] < 0.5, 10, 1) * MODULI, 1.0)
    assert (cell.fingerprint(), laminate.fingerprint()) == ("6119dd5222f61c2b", "04773b294eed17d3")
    assert cell.units.stress == laminate.units.stress == 0.55


def test_the_signature_tells_laws_and_plane_states_apart_even_at_equal_constants():
    def built(*material):
        return Cell.built_in("square", 1.0, 0.85, "coarse", Material(*material))

    paper = built("bertoldi", (1, 0, 100))
    others = {
        "material law": built("mooney-rivlin", (1, 0, 100)),
        "plane state": built("bertoldi", (1, 0, 100), "stress"),
        "material": built("bertoldi", (1, 0, 101)),
    }
    of_release_1 = {name: paper.signature()[name] for name in ("mesh", "modes", "material")}
    assert not paper.differences(of_release_1)
    for difference, other in others.items():
        assert other.differences(of_release_1) == paper.differences(other.signature()) == [difference]
        assert other.fingerprint() != paper.fingerprint()


def test_the_signature_knows_which_group_has_which_law():
    laws = [{"a1": 1, "a2": 0, "kappa": 9}, {"law": "mooney-rivlin", "c10": 1, "c01": 0, "kappa": 9}]
    one, swapped = (
        Cell.from_mesh(STRIP, 2 * np.eye(2), element_materials({"core": core, "rest": rest}, STRIP), 1.0)
        for core, rest in (laws, laws[::-1])
    )
    assert one.differences(swapped.signature()) == ["material"]


@pytest.mark.parametrize(
    ("element", "table", "warning"),
    [
        ("CPE4", PAPER | {"core": {"a1": 5}}, "lock"),
        ("CPE4", PAPER, None),
        ("CPS4", PAPER, "plane stress"),
        ("CPS4", PAPER | {"plane": "stress", "core": {"a1": 5}}, None),
    ],
)
def test_a_cells_warnings_depend_on_its_materials(element, table, warning):
    nodes = [f"{number}, {x}, {y}" for number, (x, y) in enumerate(STRIP.nodes, 1)]
    elements = [", ".join(map(str, [number, *row + 1])) for number, row in enumerate(STRIP.blocks[0].cells, 1)]
    lines = ["*Node", *nodes, f"*Element, type={element}", *elements, "*Elset, elset=core", "1, 2"]
    Path("cell.inp").write_text("\n".join(lines) + "\n")
    from_file = dict.fromkeys(("stacking", "diameter", "resolution")) | {"mesh": str(Path("cell.inp").resolve())}
    notes = with_material("paper", table).changed(cell=from_file).cell.mesh.notes
    assert [warning in note.replace("-", " ") for note in notes] == ([True] if warning else [])


def test_a_cell_of_mixed_laws_is_stored_whole():
    materials = element_materials(OGDEN | {"plane": "stress", "rim": RUBBER}, STRIP)
    cell = Cell.from_mesh(STRIP, 2 * np.eye(2), materials, 1.0)
    save_arrays(Path("setup"), "setup", *cell_arrays(cell))
    stored = stored_cell(*load_arrays(Path("setup"), "setup"))
    assert stored.materials.distinct == cell.materials.distinct
    assert np.array_equal(stored.materials.index, cell.materials.index)


@pytest.mark.parametrize(
    ("table", "difference"), [(RUBBER, "material law"), (PAPER | {"plane": "stress"}, "plane state")]
)
def test_what_was_made_for_one_law_or_plane_state_is_refused_for_another(cell, table, difference):
    with pytest.raises(InputError, match=f"another {difference}"):
        morphfe.point(with_material("cantilever", table), np.zeros(7), method="surrogate")
    of_release_1 = with_material(DATA / "format_1/training/case.toml", table)
    with pytest.raises(InputError, match=f"modes .* another {difference}"):
        _ = of_release_1.cell
    with pytest.raises(InputError, match=f"data set .* another .*{difference}"):
        morphfe.train(of_release_1.changed(cell={"modes": None}), "model", data=DATA / "format_1/training/data")

    other = with_material("paper", table).cell
    save_modes(Path("modes"), other, [BucklingMode(other.modes[0], "H22 alone", 0.03)])
    assert with_stored_modes(other, Path("modes")).n_modes == 1
    with pytest.raises(InputError, match=f"another {difference}"):
        with_stored_modes(cell, Path("modes"))


def test_a_run_does_not_depend_on_the_unit_of_stress_or_on_how_a_law_is_written(solve):
    def run(folder, table):
        case = with_material("compressed-block", table | {"plane": "stress"})
        assert solve(case.changed(cell={"resolution": "coarse"}, structure={"size": 8}), folder)["bifurcations"]
        return history(folder)

    in_megapascal = run("one", {"law": "mooney-rivlin", "c10": 0.4, "c01": 0.15, "kappa": 55})
    in_pascal = run("other", {"law": "ogden", "mu": [0.8e6, 0.3e6], "alpha": [2, -2], "D1": 2 / 55e6})
    assert distance(in_pascal["energy"], 1e6 * in_megapascal["energy"]) < 1e-7
    assert distance(in_pascal["max_amplitude"], in_megapascal["max_amplitude"]) < 1e-6


def test_the_law_that_the_docs_add_works_in_a_case(monkeypatch):
    page = (Path(__file__).parents[2] / "docs/materials.md").read_text()
    (source,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    Path("gent.py").write_text(source)
    name = f"gent-{zlib.crc32(source.encode())}"  # a compiled law is cached under its name
    monkeypatch.setitem(FORMULAS, name, runpy.run_path("gent.py")["FORMULA"])
    table = {"law": name, "mu": 2, "jm": 10, "kappa": 1e8, "plane": "stress"}
    stretch = np.array([2.0, 3.0])  # in all directions of an incompressible sheet; the second is beyond the limit
    response = SolidLaw(only(table)).evaluate(np.outer(stretch - 1, [1, 0, 0, 1]))
    assert response.stress[0, 0] == pytest.approx(2 * (2 - 2**-5) / (1 - (8 + 2**-4 - 3) / 10), rel=1e-6)
    assert response.solved.tolist() == [True, False]
    assert morphfe.point(with_material("paper", table | {"kappa": 100}), [0.1, 0, 0, 0, 0, 0, 0])["solved"].all()
