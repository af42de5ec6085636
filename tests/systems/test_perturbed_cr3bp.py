"""The paper's closing claims: a perturbing force, and a window around a roughly known orbit."""

import jax.numpy as jnp
import numpy as np
import pytest
from truth import JACOBI, MU, REFERENCE, jacobi_constant, solve, three_body_field

import jaxfli as jf
from jaxfli.indicators.state import FinalState


def force(t, z, params, xp=jnp):
    """Drag, and the radiation pressure of a primary whose brightness varies."""
    away = xp.stack([z[0] + params["mu"], z[1]])
    return params["beta"] * (1 + xp.sin(t)) * away / xp.sum(away**2) ** 1.5 - params["drag"] * z[2:]


def fli_by_neighbours(field, mu, start, time, gap=2e-7):
    """From two orbits of Newton's equations, compared in Levi-Civita's variables at equal `s`.

    Moving those variables at a fixed Jacobi constant amounts to changing the secondary's mass.
    """

    def variables(z):
        u = np.sqrt(complex(z[0] - 1 + mu, z[1]))
        return np.array([u, complex(*z[2:4]) * u.conjugate() / 2])

    def neighbour(shift, end, **options):
        u, rate = variables(start) + shift * (1 + 1j) / 2
        place, velocity = u * u + 1 - mu, 2 * rate / u.conjugate()
        z = [place.real, place.imag, velocity.real, velocity.imag]
        extra_mass = (jacobi_constant(mu, start) - jacobi_constant(mu, z)) * abs(u) ** 2 / 2

        def in_sundman_time(s, z):
            offset = np.array([z[0] - 1 + mu, z[1]])
            r = np.hypot(*offset)
            return r * np.r_[field(z[4], z[:4]) - np.r_[0, 0, extra_mass * offset / r**3], 1]

        return solve(in_sundman_time, [*z, 0], end, **options)

    def arrival(s, z):
        return z[4] - time

    arrival.terminal = True
    (end,) = neighbour(0, 1e4 * time, events=arrival).t_events[0]
    ahead, behind = (variables(neighbour(shift, end).y[:, -1]) for shift in (gap / 2, -gap / 2))
    return np.log(np.linalg.norm(ahead - behind) / gap)


@pytest.mark.parametrize("time", [3, -3])
def test_a_perturbed_orbit_follows_the_unregularized_equations(time):
    params, start = {"beta": 0.002, "drag": 0.02}, [1.03, 0.0, 0.02, 0.1]
    system = jf.CR3BP(0.001, perturbation=force, params=params, start_time=1)

    def field(t, z):
        return (
            three_body_field(0.001)(t, z) + np.r_[0, 0, force(1 + t, z, params | {"mu": 0.001}, np)]
        )

    truth = solve(field, start, time).y[:, -1]
    grid = dict(zip(system.coordinates, start, strict=True))
    data = jf.scan(system, grid, {"end": FinalState(time), "fli": jf.FLI(time)})
    assert data.end.values == pytest.approx(truth, abs=1e-8)
    assert abs(jacobi_constant(0.001, truth) - jacobi_constant(0.001, start)) > 1e-3
    assert data.fli == pytest.approx(fli_by_neighbours(field, 0.001, start, time), abs=1e-6)


def test_a_window_around_a_roughly_known_orbit_finds_the_manifold_precisely():
    system, truth = jf.CR3BP(MU, JACOBI), REFERENCE["cr3bp"]["stable_manifold_of_L1"]
    points = jf.lyapunov_orbit(system, "L1").points[::128]
    rough = points + np.random.default_rng(0).normal(0, 3e-4, points.shape)
    offsets = 10.0 ** -np.arange(5, 14)
    offsets = np.r_[-offsets, 0, offsets]
    grid = {"x": truth["x"], "vx": truth["vx"], "y": float(truth["y"]) + offsets}
    values = jf.scan(system, grid, {"f": jf.FLI(15, jf.Window(rough, 5e-3))}, tolerance=1e-15).f
    assert abs(offsets[int(np.argmax(values.values))]) <= 1e-12
