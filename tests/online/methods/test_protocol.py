import ast
from pathlib import Path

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
    return names_one and "method" in ast.unparse(node)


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
