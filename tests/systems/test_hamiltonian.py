import jax.numpy as jnp
import numpy as np
import pytest

import jaxfli as jf


def test_the_momentum_left_out_follows_from_the_energy(x64):
    y = np.array([-0.25, 0.5, 0.9])
    square = 2 * (0.125 - y**2 / 2 + y**3 / 3) - 0.1**2
    for root in (1, -1):
        z = jf.HenonHeiles("1/8", root=root).state(x=0, y=y, py=0.1)
        assert z[:2, 2].tolist() == pytest.approx(root * np.sqrt(square[:2]), abs=1e-15)
        assert np.isnan(z[2, 2])


@pytest.mark.parametrize(
    ("hamiltonian", "energy", "momentum"),
    [
        (lambda z: (z[1] - 3 * z[0]) ** 2 / 2, 2, 5),
        (lambda z: 2 * z[1] + z[0], 2, 0.5),
        (lambda z: jnp.sqrt(1 + z[1] ** 2) + z[0], 6, np.sqrt(24)),
        (lambda z: z[1] ** 4 + z[0], 17, 2),
        (lambda z: z[1] ** 2 + z[0], 1, 0),
        (lambda z: jnp.sqrt(1 + z[1] ** 2) + z[0], 1.5, np.nan),
    ],
)
def test_the_momentum_is_found_whatever_form_it_has(hamiltonian, energy, momentum, x64):
    z = jf.Hamiltonian(hamiltonian, ("q", "p"), energy=energy).state(q=1)
    assert float(z[1]) == pytest.approx(momentum, abs=1e-13, nan_ok=True)


def test_a_users_henon_heiles_is_the_built_in_one_on_native_lanes():
    def energy(z):
        x, y, px, py = z
        return (px**2 + py**2 + x**2 + y**2) / 2 + x**2 * y - y**3 / 3

    mine = jf.Hamiltonian(energy, ("x", "y", "px", "py"), energy=0.125)
    grid, megno = {"x": 0, "y": [0.1, 0.9], "py": 0}, {"m": jf.MEGNO(100)}
    own, built_in = (
        jf.scan(s, grid, megno, engine="native") for s in (mine, jf.HenonHeiles(0.125))
    )
    assert own.m_status.values.tolist() == [0, jf.Status.FORBIDDEN]
    assert own.m[0] == pytest.approx(float(built_in.m[0]), abs=1e-11)


def test_a_hamiltonian_needs_pairs_and_one_value():
    with pytest.raises(jf.InputError, match="a momentum for each position"):
        jf.Hamiltonian(lambda z: z[0], ("x", "y", "z"))
    with pytest.raises(jf.InputError, match="must return one real number"):
        jf.scan(jf.Hamiltonian(lambda z: z, ("q", "p")), {"q": 0, "p": 0}, {"f": jf.FLI(1)})
