import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from morphfe.experiments.case.formula import Formula
from morphfe.fullorder.base.errors import InputError

PLACE = np.array([[0.5, -2.0]])


def _combine(children):
    """Pairs of a formula and its value, computed without the evaluator."""
    operations = {"({} + {})": float.__add__, "({} - {})": float.__sub__, "{} * {}": float.__mul__, "max({}, {})": max}
    binary = st.builds(
        lambda op, a, b: (op.format(a[0], b[0]), operations[op](a[1], b[1])),
        st.sampled_from(list(operations)),
        children,
        children,
    )
    return (
        binary
        | children.map(lambda a: (f"tanh({a[0]})", math.tanh(a[1])))
        | children.map(lambda a: (f"(-({a[0]})**2)", -(a[1] ** 2)))
    )


LEAVES = st.sampled_from([("x", 0.5), ("Y", -2.0), ("pi", math.pi)]) | st.floats(0, 3).map(
    lambda number: (repr(number), number)
)


@given(st.recursive(LEAVES, _combine, max_leaves=6))
def test_formulas_have_their_value(pair):
    assert Formula(pair[0], "key").evaluate(PLACE)[0] == pytest.approx(pair[1], abs=1e-9)


@given(st.text("xy019.e+-*/^()[],_'\\ sinabm\0", max_size=25))
def test_any_text_is_a_finite_number_or_a_message(text):
    with suppress(InputError):
        assert np.isfinite(Formula(text, "key").evaluate(PLACE)).all()


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "x.real",
        "open('f')",
        "[x]",
        "x^2",
        "1,5",
        "sqrt(y)",
        "1/0",
        "True",
        "1j",
        "min(x)",
        "-" * 400 + "z",
        "9" * 400,
    ],
)
def test_what_is_not_arithmetic_is_refused(text):
    with pytest.raises(InputError, match=r"^key"):
        Formula(text, "key").evaluate(PLACE)
