import numpy as np
import pytest
from scipy.linalg import block_diag

from jaxfli.orbits.floquet import Floquet


def turn(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


@pytest.mark.parametrize("count", [1, 7, 101])
def test_a_product_with_known_factors_gives_back_their_multipliers_and_eigenvectors(count):
    """In random frames each factor is the same matrix, whose powers span up to 130 decades."""
    frames = np.eye(5) + 0.2 * np.random.default_rng(count).normal(size=(count, 5, 5))
    core = block_diag(-4, 1.1 * turn(0.01), 1, 0.2)
    floquet = Floquet.scaled(np.roll(frames, -1, axis=0) @ core @ np.linalg.inv(frames), np.ones(5))
    expected = np.array([-4, 1.1 * np.exp(0.01j), 1.1 * np.exp(-0.01j), 1, 0.2]) ** count
    np.testing.assert_allclose(floquet.multipliers, expected, rtol=1e-10)
    vectors = frames @ block_diag(1, [[1, 1], [-1j, 1j]], 1, 1)
    for found, true in (
        (floquet.eigenvectors, vectors),
        (floquet.left_eigenvectors, np.linalg.inv(vectors).mT),
    ):
        cosines = np.abs(np.sum(found.conj() * true, axis=1)) / np.linalg.norm(true, axis=1)
        np.testing.assert_allclose(cosines, 1, atol=1e-12)


def test_a_singular_factor_gives_the_multiplier_0():
    floquet = Floquet.scaled(np.array([[[2.0, 1], [0, 0]], [[3, 0], [0, 1]]]), np.ones(2))
    assert floquet.multipliers == pytest.approx([6, 0], abs=1e-14)
    assert np.abs(floquet.eigenvectors[0]) == pytest.approx(
        np.array([[1, 0.2**0.5], [0, 0.8**0.5]])
    )
