import ast
from collections import Counter
from pathlib import Path

import pytest

from morphfe.online.methods import ALL_METHODS

ROOT = Path(__file__).parents[3]
CLASSES = {kind.__name__ for kind in ALL_METHODS.values()} | {"TwoScale", "HybridLaw", "FirstOrderLaw"}


def asks_for_a_method(node):
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "issubclass"):
        return any(getattr(inner, "id", "") in CLASSES for inner in ast.walk(node.args[1]))
    if not isinstance(node, ast.Compare):
        return False
    operands = [node.left, *node.comparators]
    constants = [each for operand in operands for each in getattr(operand, "elts", [operand])]
    names_one = any(isinstance(each, ast.Constant) and each.value in ALL_METHODS for each in constants)
    takes_a_name = any(isinstance(each, ast.Attribute) and each.attr == "name" for each in operands)
    is_a_class_name = any(ast.unparse(each).removesuffix(".name") in CLASSES for each in constants)
    return is_a_class_name or (names_one and (takes_a_name or "method" in ast.unparse(node)))


@pytest.mark.parametrize(
    "source",
    [
        'model.name == "resolved"',
        'run.method in ("exact", "hybrid")',
        "kind is Hybrid",
        "name != Exact.name",
        "isinstance(m, TwoScale)",
    ],
)
def test_each_way_to_ask_is_seen(source):
    assert asks_for_a_method(ast.parse(source, mode="eval").body)


def test_no_file_outside_the_methods_asks_which_runs():
    sources = [path for layer in ("online", "experiments") for path in (ROOT / layer).rglob("*.py")]
    asking = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in sources
        if "methods" not in path.relative_to(ROOT).parts
        for node in ast.walk(ast.parse(path.read_text()))
        if asks_for_a_method(node)
    ]
    assert len(sources) > 50 and asking == []


def test_the_solver_names_no_bulk():
    sources = [*(ROOT / "online/solver").glob("*.py"), ROOT / "online/structure/problem.py"]
    assert [path.name for path in sources if "bulk" in path.read_text()] == []


def test_no_two_classes_share_a_name():
    layers = ("fullorder", "surrogate", "online", "experiments")
    trees = [ast.parse(path.read_text()) for layer in layers for path in (ROOT / layer).rglob("*.py")]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []
