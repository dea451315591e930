from dataclasses import replace

import numpy as np
import pytest

from morphfe.fullorder.laws.kinematics import rotation_matrix
from morphfe.fullorder.laws.material import PLANES, Material, Materials
from morphfe.fullorder.laws.solid import SolidLaw
from tests.fullorder.laws import reference
from tests.fullorder.laws.reference import MATERIALS, NAMES
from tests.helpers import assert_consistent, distance

each_material = pytest.mark.parametrize("material", MATERIALS, ids=NAMES)

# Ogden's law changes from a series to its closed form where the stretches differ by 0.45 %.
NEARLY_EQUAL = [(1.2, 1.2 * (1 + gap)) for gap in (0, 1e-12, 1e-8, 1e-5, 4.4e-3, 4.5e-3, 1e-2)]
STRETCHES = np.array([(1, 1), (0.8, 0.8), (1.001, 1), (2, 1), (0.6, 1), (3, 0.4), (2.5, 2), (0.7, 0.5), *NEARLY_EQUAL])


def states_with(stretches):
    """H (m, 4) for the principal stretches (m, 2) in random directions, with a random rotation."""
    before, after = rotation_matrix(np.random.default_rng(0).uniform(-3, 3, (2, len(stretches))))
    return (after * stretches[:, None] @ before - np.eye(2)).reshape(-1, 4)


@each_material
def test_each_law_is_its_formula(material):
    states = states_with(STRETCHES)
    gradients = states.reshape(-1, 2, 2) + np.eye(2)
    energy, stress, stretches = reference.respond(material, gradients)
    law = SolidLaw(material)
    response = law.evaluate(states)
    assert response.energy == pytest.approx(energy, rel=1e-10, abs=1e-13)
    assert response.stress == pytest.approx(stress.reshape(-1, 4), rel=1e-10, abs=1e-12)
    assert law.thickness_stretch(states) == pytest.approx(stretches[:, 2], rel=1e-9)
    cauchy = stress @ gradients.swapaxes(1, 2) / stretches.prod(axis=1)[:, None, None]
    assert law.cauchy_stress(states) == pytest.approx(cauchy, rel=1e-9, abs=1e-12)


@each_material
def test_stress_and_tangent_are_derivatives(material):
    for state in states_with(STRETCHES[1:]):
        assert_consistent(SolidLaw(material).evaluate, state[None])


@each_material
def test_at_rest_each_law_is_linear_elasticity_with_its_moduli(material):
    shear = material.shear_modulus
    lame = material.bulk_modulus - 2 / 3 * shear
    if material.plane == "stress":
        lame = 2 * shear * lame / (lame + 2 * shear)
    axial = lame + 2 * shear
    at_rest = SolidLaw(material).evaluate(np.zeros((1, 4)))
    assert shear == pytest.approx(1.1)
    assert np.abs(at_rest.stress).max() < 1e-15
    hooke = [[axial, 0, 0, lame], [0, shear, shear, 0], [0, shear, shear, 0], [lame, 0, 0, axial]]
    assert distance(at_rest.tangent[0], hooke) < 1e-13


@pytest.mark.parametrize("plane", PLANES)
def test_ogden_has_mooney_rivlins_tangent_also_at_equal_stretches(plane):
    states = states_with(STRETCHES)
    ogden = SolidLaw(Material("ogden", (0.8, 0.3, 2, -2, 20), plane)).evaluate(states)
    mooney_rivlin = SolidLaw(Material("mooney-rivlin", (0.4, 0.15, 20), plane)).evaluate(states)
    assert ogden.tangent == pytest.approx(mooney_rivlin.tangent, rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("alpha", [-25, 0.01, 25])
def test_ogden_holds_for_extreme_exponents(alpha):
    material = Material("ogden", (0.5, 0.5, alpha, 2, 20))
    states = states_with(STRETCHES)
    _, stress, _ = reference.respond(material, states.reshape(-1, 2, 2) + np.eye(2))
    assert SolidLaw(material).evaluate(states).stress == pytest.approx(stress.reshape(-1, 4), rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("law", reference.CONSTANTS)
@pytest.mark.parametrize("kappa", [0.4, 1e6])
def test_plane_stress_is_found_from_foam_to_incompressible(law, kappa):
    material = Material(law, reference.CONSTANTS[law], "stress").with_kappa(kappa)
    states = states_with(np.exp(np.random.default_rng(1).uniform(-0.4, 0.8, (200, 2))))
    energy, _, stretches = reference.respond(material, states.reshape(-1, 2, 2) + np.eye(2))
    assert SolidLaw(material).evaluate(states).energy == pytest.approx(energy, rel=1e-9)
    assert SolidLaw(material).thickness_stretch(states) == pytest.approx(stretches[:, 2], rel=1e-8)


@each_material
def test_an_inverted_point_has_no_answer_and_leaves_the_others_alone(material):
    states = states_with(STRETCHES[:8])
    sound = SolidLaw(material).evaluate(states)
    states[[1, 4, 6]] = [[-1.5, 0, 0, 0], [-1, 0, 0, 0], [np.nan, 0, 0, 0]]
    response = SolidLaw(material).evaluate(states)
    assert np.flatnonzero(~response.solved).tolist() == [1, 4, 6]
    assert np.isnan(response.tangent[~response.solved]).all()
    assert distance(response.stress[response.solved], sound.stress[response.solved]) < 1e-12


@each_material
def test_a_material_in_other_units_responds_in_proportion(material):
    states = states_with(STRETCHES)
    in_pascal = material.scaled(1e6)
    assert (
        distance(SolidLaw(in_pascal).evaluate(states).stress, 1e6 * SolidLaw(material).evaluate(states).stress) < 1e-12
    )
    assert in_pascal.reduced(in_pascal.stress_unit).shear_modulus == pytest.approx(2)
    assert Material.from_record(material.record()) == material


def test_each_point_answers_with_its_own_material():
    choices = [material for material in MATERIALS if material.plane == "stress"]
    index = np.random.default_rng(2).integers(len(choices), size=len(STRETCHES))
    states = states_with(STRETCHES)
    mixed = SolidLaw(Materials.of(choices, index)).evaluate(states)
    for row, number in enumerate(index):
        assert distance(mixed.tangent[row], SolidLaw(choices[number]).evaluate(states[[row]]).tangent[0]) < 1e-9


def test_materials_are_joined_taken_and_replaced_by_element():
    soft = Material("yeoh", (0.5, 0, 0.25, 100))
    stiff = replace(soft, law="ogden", constants=(4, 2, 1, -3, 60))
    both = Materials.joined([Materials.uniform(soft, 2), Materials.uniform(stiff, 1)])
    changed = both.with_material(np.array([0]), stiff)
    assert [changed.distinct[number] for number in changed.index] == [stiff, soft, stiff]
    assert changed.take(np.array([2, 0])).distinct == (stiff,)
    assert (both.stress_unit, both.bulk_to_shear) == pytest.approx((0.5, 100))
    assert both.describe() == (
        "ogden: mu = [4, 2], alpha = [1, -3], kappa = 60; yeoh: c10 = 0.5, c20 = 0, c30 = 0.25, kappa = 100; "
        "plane strain"
    )
