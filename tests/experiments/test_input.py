import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from morphfe import InputError, load_case
from morphfe.experiments.case.states import read_states
from morphfe.fullorder.laws.layout import Layout
from morphfe.surrogate.model.model import SHIPPED_MODEL
from tests.helpers import CANTILEVER, DATA, SHARED, needs_shared

HEADER = ",".join(Layout(1).names)
SUPPORT = '[[support]]\non = "left"\nux = 0\nuy = 0\nv = 0\n'


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("diameter", "diamter", "Did you mean 'diameter'"),
        ("[solver]", "[solvr]", "Did you mean 'solver'"),
        ('"left"', '"lefft"', "support[1].on: Unknown group 'lefft'. Did you mean 'left'"),
        ("a1 = 0.55", "a1 = nan", "material.a1"),
        ("a1 = 0.55", "", "material.a1 is missing"),
        ("a1 = 0.55", "a1 = 0,55", "decimals with a point"),
        ("a2 = 0.3", "a2 = 0.4", "another material"),
        ("0.85", "1.1", "holes overlap"),
        ("0.85", "0.8", "morphfe train"),
        ('"Q8G4"', '"Q9G4"', "structure.element"),
        ("[128, 0]", "[130, 0]", "probe[1].at"),
        (SUPPORT, "", "support is missing"),
        ("ux = 0\n", "", "move along x"),
        (SUPPORT, SUPPORT + '[[support]]\non = "top"\nux = 1\n', "contradicts"),
        ("[[load]]", "[load]", "double brackets"),
        ("y**2", "erf(y)", "no function 'erf'"),
        ("y**2", "9**9**9", "load[1].traction"),
        ("size = 4", "size = 1e-4", "GB of memory"),
        ("size = 4", "size = 4\nedge_size = 1e-9", "structure.edge_size"),
        ("size = 4", "size = 4\nedge_size = 1\ngrowth = 1", "structure.growth"),
        ("size = 4", "size = 1e-300", "structure.size"),
        ("steps = 18", "steps = 0", "solver.steps"),
        ("x = [0, 128]", "x = [128, 0]", "structure.rectangle"),
        ("size = 4", 'size = 4\nhourglass = "papr"', "Did you mean 'paper'"),
        ("size = 4", "size = 4\nhourglass = { alpha1 = -1, beta = 0 }", "hourglass.alpha1"),
        ("steps = 18", 'steps = "2.5"', "solver.steps"),
        ("steps = 18", 'steps = "2 * 9"', "solver.steps"),
        ("steps = 18", "steps =\u00a018", "non-breaking space"),
        ("a1 = 0.55", "a1 = \u22120.55", "minus sign"),
        ("[cell]", "format = 2\n[cell]", "Upgrade"),
    ],
)
def test_a_wrong_case_exits_2_and_names_the_key(cli, old, new, named):
    assert old in CANTILEVER
    Path("case.toml").write_text(CANTILEVER.replace(old, new), encoding="utf-8")
    status, output = cli("run", "case.toml", "--method", "surrogate", "--out", "run")
    assert status == 2
    assert named in " ".join(output.split())
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["cantilver"], "Did you mean 'cantilever'"),
        (["cantilever", "--tolerance", "nan"], "--tolerance"),
        (["cantilever", "--method", "exakt"], "Did you mean 'exact'"),
        (["cantilever", "--model", "cut"], "damaged"),
        (["cantilever", "--model", "models:/none@x"], "Cannot get"),
        (["cantilever", "--certify-steps", "99"], "1 to 18"),
    ],
)
def test_wrong_options_exit_2(cli, words, named):
    Path("cut").write_bytes(SHIPPED_MODEL.read_bytes()[:-9])
    status, output = cli("run", *words, "--out", "run")
    assert status == 2
    assert named in output


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_case_files_as_people_save_them(encoding, line_end, upper):
    text = "# Größe\n" + (CANTILEVER.upper().replace('"TIP"', '"tip"') if upper else CANTILEVER)
    Path("case.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    own = load_case("case.toml").table
    clean = load_case("cantilever").table
    assert (own.cell, own.structure, own.probe) == (clean.cell, clean.structure, clean.probe)


def test_numbers_in_quotes_are_numbers_but_names_and_formulas_stay_text():
    quoted = (
        CANTILEVER.replace("steps = 18", 'STEPS = " 18"').replace("0.85", '"0.85"').replace("[128, 0]", '["128", 0]')
    )
    Path("case.toml").write_text(quoted.replace('"tip"', '"7"').replace("ux = 0", 'ux = "0"').replace('"left"', "3"))
    own = load_case("case.toml").table
    clean = load_case("cantilever").table
    assert (own.cell, own.solver, own.probe[0].at) == (clean.cell, clean.solver, clean.probe[0].at)
    assert (own.probe[0].name, own.support[0].ux, own.support[0].on) == ("7", "0", "3")


@pytest.mark.parametrize("written", ['"Meshes\\tile.MSH"', "'meshes\\tile.msh'", '".\\\\meshes\\\\tile.msh"'])
def test_windows_paths(written, cell):
    Path("meshes").mkdir()
    shutil.copy(DATA / "square_192.msh", "meshes/tile.msh")
    Path("case.toml").write_text(
        CANTILEVER.replace("diameter = 0.85", f"mesh = {written}").replace('resolution = "fine"', "")
    )
    assert not load_case("case.toml").cell.differences(cell.signature())


@needs_shared
def test_an_abaqus_part_with_named_sets_and_mixed_cells(solve):
    text = CANTILEVER.split("[structure]")[0] + (
        f'[structure]\nmesh = "{SHARED}/meshes/fmp_compact_tension.inp"\n[solver]\nsteps = 1\n'
        '[[support]]\non = "symmetry"\nux = 0\nuy = 0\n[[load]]\non = "HOLE"\ntraction = [1e-4, 0]'
    )
    Path("case.toml").write_text(text)
    summary = solve(load_case("case.toml"), "run", "hybrid")
    assert summary["converged"]
    assert summary["points"] == 47 + 4 * 999
    assert "plane strain" in summary["warnings"][0]


@given(
    st.lists(st.lists(st.floats(-2, 2), min_size=7, max_size=7), min_size=1, max_size=3),
    st.permutations(range(7)),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", "."), ("  ", ".")]),
    st.sampled_from(["", "Run 5, H11 sweep\n\n", "sep=;\n"]),
    st.sampled_from(["utf-8-sig", "utf-16"]),
)
def test_state_tables_as_people_save_them(states, order, marks, title, encoding):
    separator, decimal = marks
    rows = [["label", *(Layout(1).names[i].upper() for i in order)], [""] * 8]
    rows += [["a", *(repr(state[i]).replace(".", decimal) for i in order)] for state in states]
    Path("states.csv").write_bytes((title + "\r\n".join(map(separator.join, rows)) + "\r\n\r\n").encode(encoding))
    assert np.array_equal(read_states(Path("states.csv"), Layout(1)), states)


@pytest.mark.parametrize(
    "header",
    [
        "H11,H12,H21,H22,v1,dv1 dx,dv1\u00a0dy",
        "H11 H12 H21 H22 v1 [mm] dv1 dx dv1 dy",
        "H_11 [-],H 12,h-21,H22 (mm/mm),V1 (mm),dv1/dX,Dv1Dy",
        f"{HEADER}\n-,-,[-],,mm,mm/mm,1",
    ],
)
def test_titles_in_other_spellings_and_a_row_of_units(header):
    row = "1,2,3,4,5,6,7" if "," in header else "1 2 3 4 5 6 7"
    Path("states.csv").write_text(f"{header}\n{row}", encoding="utf-8")
    assert read_states(Path("states.csv"), Layout(1)).tolist() == [[1, 2, 3, 4, 5, 6, 7]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0,0,0,0,0,0", "no header"),
        (f"{HEADER}\n0,1,0,0,0,0,0,0", "line 2: 8 values"),
        (f"{HEADER}\n0,0,nan,0,0,0,0", "line 2, column H21"),
        (f"{HEADER}\n0,0,,0,0,0,0", "line 2, column H21"),
        (f"{HEADER.replace('H22', 'H2')}\n0,0,0,0,0,0,0", "H22 is missing"),
        (f"{HEADER},v2\n0,0,0,0,0,0,0,0", "v2"),
        (f"{HEADER.replace(',', ';')}\n1.234;0,5;0;0;0;0;0", "one decimal mark"),
        (f"{HEADER}\n#DIV/0!,0,0,0,0,0,0", "line 2, column H11"),
        (HEADER, "no states"),
        (f"{HEADER}\n%,%,%,%,mm,-,-\n5,0,0,0,0,0,0", "line 2: the column H11 is in '%'"),
        (f"{HEADER.replace('dv1_dx', 'dv1_dx [mm/m]')}\n0,0,0,0,0,0,0", "line 1: the column dv1_dx is in 'mm/m'"),
        (f"{HEADER}\nx,x,x,x,x,x,x\n0,0,0,0,0,0,0", "line 2, column H11"),
        (f"{HEADER}\n0,0,0,0,1\u00a0000,0,0", "non-breaking space"),
    ],
)
def test_ambiguous_tables_name_their_cause(text, cause):
    Path("states.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_states(Path("states.csv"), Layout(1))


def states_of(text):
    Path("states.csv").write_text(text, encoding="utf-8")
    return read_states(Path("states.csv"), Layout(1)).tolist()


def test_quoted_line_breaks_stay_in_their_cell_and_lines_keep_their_numbers():
    header = "note," + HEADER.replace("v1,", '"v1\n[mm]",', 1)
    table = f'{header}\n"run 1, of\n""May""",1,2,3,4,5,6,7\n'
    assert states_of(table) == [[1, 2, 3, 4, 5, 6, 7]]
    with pytest.raises(InputError, match="line 5, column H12"):
        states_of(table + "b,1,x,3,4,5,6,7")


def test_ditto_marks_do_not_swallow_a_row():
    with pytest.raises(InputError, match="line 3"):
        states_of(f'note,{HEADER}\na,1,1,1,1,1,1,1\n",2,2,2,2,2,2,2\n",3,3,3,3,3,3,3\n')


@pytest.mark.parametrize(
    ("last", "count"),
    [("Total,4,4,4,4,4,4,4", 2), ("Summe:,4", 2), ("Mean,2,2,2,2,2,2,2", 2), ("mean,5,2,2,2,2,2,2", 3)],
)
def test_totals_and_means_are_no_states(last, count, caplog):
    assert len(states_of(f"note,{HEADER}\na,1,1,1,1,1,1,1\nb,3,3,3,3,3,3,3\n{last}")) == count
    assert ("line 4" in caplog.text) == (count == 2)


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_an_empty_column_is_named(separator):
    """Between spaces, the last column would otherwise stand in for it."""
    rows = [[*HEADER.split(","), "t"], ["1", "2", "", "4", "5", "6", "7", "8"]]
    with pytest.raises(InputError, match="column H21 is empty"):
        states_of("\n".join(separator.join(f"{word:>8}" for word in row) for row in rows))
