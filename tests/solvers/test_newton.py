from fractions import Fraction

import numpy as np
import pytest

from jaxfli.solvers.newton import Residual, correct, correct_batch


def solved(function, jacobian, guess, scales, limbs=1, noise=1e-16):
    def equations(x):
        values = np.array(function(*x), float)
        return Residual(values, np.array(jacobian(*x), float), np.zeros(len(values)) + noise)

    guess = np.array([Fraction(x) for x in guess])
    return correct(equations, guess, np.array(scales, float), limbs=limbs)


def test_a_float64_jacobian_gives_a_root_to_every_digit_of_double_double():
    found = solved(lambda x: [x * x - 2], lambda x: [[2 * x]], [1], [1], limbs=2, noise=1e-31)
    assert found.converged
    assert abs(found.unknowns[0] - Fraction("1.4142135623730950488016887242096981")) < 1e-31


def test_damping_converges_where_whole_newton_steps_diverge():
    arctan, slope = lambda x: [np.arctan(float(x))], lambda x: [[1 / (1 + x * x)]]
    found = solved(arctan, slope, [10], [100])
    assert found.converged and abs(found.unknowns[0]) < 1e-14


def test_the_units_of_unknowns_and_equations_do_not_matter():
    a, b = 10**12, Fraction(1, 10**12)
    found = solved(
        lambda x, y: [((x / a) ** 2 + (y / b) ** 2 - 25) * a, (x / a - y / b + 1) * b],
        lambda x, y: [[2 * x / a, 2 * a * y / b**2], [b / a, -1]],
        [2 * a, 5 * b],
        [a, b],
        noise=np.array([1e-14 * a, 1e-15 * b]),
    )
    assert found.converged
    assert found.unknowns.astype(float) == pytest.approx([3e12, 4e-12], rel=1e-14, abs=0)


def test_redundant_equations_lead_to_the_nearest_root_of_a_family():
    found = solved(
        lambda x, y: [x * x + y * y - 1, 3 * (x * x + y * y - 1)],
        lambda x, y: [[2 * x, 2 * y], [6 * x, 6 * y]],
        [0.9, 1.2],
        [1, 1],
        noise=1e-15,
    )
    assert found.converged
    assert found.unknowns.astype(float) == pytest.approx([0.6, 0.8], abs=1e-14)


def test_curves_that_cross_at_a_microradian_are_followed_round_their_bend():
    tilt = Fraction(1, 10**6)
    found = solved(
        lambda x, y: [y - x * x, y - x * x - tilt * x],
        lambda x, y: [[-2 * x, 1], [-2 * x - tilt, 1]],
        [0.3, 0.1],
        [1, 1],
    )
    assert found.converged and abs(found.unknowns[0]) < 1e-9


@pytest.mark.parametrize("noise", [1e-16, 1.0])
def test_a_least_squares_minimum_is_no_root_however_large_the_noise(noise):
    found = solved(lambda x: [x * x + 1e-6], lambda x: [[2 * x]], [1], [1], noise=noise)
    assert not found.converged


def test_in_a_batch_one_failure_leaves_the_others_alone():
    squares = np.array([4.0, -1.0, np.nan, 9.0])

    def equations(rows, unknowns):
        x = unknowns.astype(float)
        return Residual(x * x - squares[rows, None], 2 * x[..., None], 1e-15 + 0 * x)

    guesses = np.full((4, 1), Fraction(1))
    found = correct_batch(equations, guesses, equations(np.arange(4), guesses), np.ones(1), limbs=1)
    assert found.converged.tolist() == [True, False, False, True]
    assert found.unknowns[[0, 3], 0].tolist() == [2, 3]
