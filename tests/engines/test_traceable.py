import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, PartitionSpec
from truth import JACOBI, MU, REFERENCE, jacobi_constant, solve

import jaxfli as jf

PENDULUM = jf.Flow(
    lambda t, z, p: jnp.array([z[1], -p["g"] * jnp.sin(z[0])]), ("q", "p"), {"g": 1.0}
)
STARTS = np.array([[1.0, 0.0], [2.0, 0.3]])
WINDOW = jf.Window([1, 0], 0.9)
pytestmark = pytest.mark.usefixtures("x64")


def by_scipy(z, time=3.0, g=1.0):
    """The modified FLI from hand-written variational equations."""

    def field(t, y):
        q, p, a, b, _ = y
        rate = np.array([b, -g * np.cos(q) * a])
        weight = (1 + np.cos(np.pi * np.clip(np.hypot(q - 1, p) / 0.9 - 0.5, 0, 1))) / 2
        return [p, -g * np.sin(q), *rate, weight * (rate @ [a, b]) / (a * a + b * b)]

    return solve(field, [*z, 0.5**0.5, 0.5**0.5, 0], time).y[-1, -1]


def modified(z):
    return jf.fli(PENDULUM, z, 3.0, WINDOW)


def sharded(function):
    mesh = jax.make_mesh((2,), ("i",), axis_types=(AxisType.Auto,))
    spec = PartitionSpec("i")
    return jax.jit(jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=spec, out_specs=spec))


@pytest.mark.parametrize("transform", [lambda f: jax.jit(jax.vmap(f)), jax.pmap, sharded])
def test_fli_maps_over_states_and_devices(transform):
    np.testing.assert_allclose(transform(modified)(STARTS), list(map(by_scipy, STARTS)), atol=1e-9)


def test_both_modes_differentiate_by_state_time_and_parameter_at_the_windows_centre():
    def fli(x):
        return jf.fli(PENDULUM.replace(g=x[3]), x[:2], x[2], WINDOW)

    x, h = np.array([1.0, 0.0, 0.9, 1.0]), 1e-5
    truth = lambda x: by_scipy(x[:2], x[2], x[3])
    expected = np.array([(truth(x + h * e) - truth(x - h * e)) / (2 * h) for e in np.eye(4)])
    both = jax.jit(lambda x: (jax.grad(fli)(x), jax.jvp(fli, (x,), (jnp.ones(4),))[1]))
    gradient, slope = both(x)
    assert np.abs(expected).min() > 1e-3
    np.testing.assert_allclose(gradient, expected, atol=1e-6)
    assert slope == pytest.approx(expected.sum(), abs=1e-6)


@pytest.mark.slow
def test_gradients_work_inside_shard_map():
    expected = jax.vmap(jax.grad(modified))(STARTS)
    np.testing.assert_allclose(sharded(jax.grad(modified))(STARTS), expected, atol=1e-7)


def test_jvp_through_a_trajectory_agrees_with_the_tangent_of_the_fli():
    times, first = np.array([0, 1.0, 4.0]), np.ones(2) / np.sqrt(2)
    path, change = jax.jvp(lambda z: jf.trajectory(PENDULUM, z, times), (STARTS[1],), (first,))
    expected = solve(lambda t, z: [z[1], -np.sin(z[0])], STARTS[1], 4).sol(times).T
    np.testing.assert_allclose(path.z, expected, atol=1e-10)
    np.testing.assert_allclose(change.z, path.tangent, atol=1e-9)
    plain = jf.scan(PENDULUM, {"q": 2, "p": 0.3}, {"f": jf.FLI(4)})["f"].item()
    assert np.log(np.linalg.norm(change.z[-1])) == pytest.approx(plain, abs=1e-9)


def test_a_three_body_orbit_keeps_its_jacobi_constant_and_has_the_reference_fli():
    system = jf.CR3BP(mu=MU, jacobi=JACOBI)
    path = jf.trajectory(system, system.state(x=1.035, y=0.0, vx=-0.09), 5.0)
    expected = REFERENCE["cr3bp"]["grids"][0]["fli[x][vx]"][2][0]
    assert np.log(np.linalg.norm(path.tangent[-1])) == pytest.approx(expected, abs=1e-8)
    np.testing.assert_allclose(jacobi_constant(float(MU), path.z.T), float(JACOBI), atol=1e-9)


@pytest.mark.slow
def test_the_gradient_near_a_lyapunov_orbit_matches_differences_of_scans():
    system, h = jf.CR3BP(mu=MU, jacobi=JACOBI), 1e-9
    window = jf.Window(jf.lyapunov_orbit(system, "L2"), 1e-2)
    fli = lambda x: jf.fli(system, system.state(x=x, y=0.0, vx=0.045987), 5.0, window)
    value, slope = jax.value_and_grad(fli)(1.04114)
    grid = {"x": [1.04114 - h, 1.04114 + h], "y": 0, "vx": 0.045987}
    ends = jf.scan(system, grid, {"f": jf.FLI(5, window)}, tolerance=1e-14)["f"].values
    assert value == pytest.approx(REFERENCE["cr3bp"]["grids"][4]["fli[x][vx]"][0][0], abs=1e-6)
    assert slope == pytest.approx((ends[1] - ends[0]) / (2 * h), rel=1e-4)
    on_orbit = jax.grad(lambda z: jf.fli(system, z, 1.0, window))(
        jf.lyapunov_orbit(system, "L2").state
    )
    assert np.isfinite(on_orbit).all()


def test_a_maps_time_may_be_traced_in_either_direction():
    # At the saddle the map is linear, so the FLI is that of a matrix power.
    matrix, first = np.array([[2.0, 1.0], [1.0, 1.0]]), np.ones(2) / np.sqrt(2)
    values = jax.vmap(lambda n: jf.fli(jf.StandardMap(1), np.zeros(2), n))(jnp.array([7, -7]))
    expected = [np.log(np.linalg.norm(np.linalg.matrix_power(matrix, n) @ first)) for n in (7, -7)]
    np.testing.assert_allclose(values, expected, atol=1e-12)


def test_a_map_may_close_over_what_is_differentiated():
    assert jax.grad(lambda a: jf.fli(jf.Map(lambda z: a * z), [1.0], 5))(2.0) == pytest.approx(2.5)


def test_a_time_dependent_map_retraces_its_steps():
    forward = jf.Map(lambda n, z, _: z + n, ["a"], inverse=lambda n, z, _: z - n, start_time=3)
    assert jf.trajectory(forward, [0], 2).z.ravel().tolist() == [0, 3, 7]
    back = jf.trajectory(forward.replace(start_time=5), [7], -2)
    assert back.z.ravel().tolist() == [7, 3, 0]


def test_float32_is_refused_with_the_cure():
    with jax.enable_x64(False), pytest.raises(jf.InputError, match="jax_enable_x64"):
        modified(STARTS[0])
    with pytest.raises(jf.InputError, match="given float32"):
        modified(STARTS[0].astype(np.float32))


def test_a_scan_is_float64_and_changes_no_global_setting():
    program = (
        "import jax; before = dict(jax.config.values); import jaxfli as jf; "
        "data = jf.scan(jf.StandardMap(0), {'theta': 0, 'p': 1}, {'f': jf.FLI(3)}); "
        "print(data['f'].item(), all(jax.config.values[k] == v for k, v in before.items()))"
    )
    value, unchanged = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert float(value) == pytest.approx(np.log(17 / 2) / 2, abs=1e-15)
    assert unchanged == "True"
