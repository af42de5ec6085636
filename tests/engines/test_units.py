"""Error control follows the units of a problem, and the length of a run."""

import json
import math
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scanning import small_oscillator

import jaxfli as jf

# The radius, the mass and the time of one radian: hydrogen, the Earth, and no units.
ATOM, PLANET, NATURAL = (5.29e-11, 9.11e-31, 2.42e-17), (1.5e11, 5.97e24, 5.02e6), (1, 1, 1)


def kepler_field(z, params):
    q, p = z[:2], z[2:]
    return jnp.concatenate([p / params["m"], -params["k"] * q / jnp.sum(q * q) ** 1.5])


def kepler(units, speed=1.0):
    """The system, and a start at an apsis with this share of the circular speed."""
    radius, mass, time = units
    params = {"m": mass, "k": mass * radius**3 / time**2}
    start = {"x": radius, "y": 0, "px": 0, "py": speed * mass * radius / time}
    return jf.Flow(kepler_field, ("x", "y", "px", "py"), params), start


@pytest.mark.parametrize("units", [ATOM, PLANET])
def test_an_ellipse_keeps_its_period_and_its_apsis_in_si_units(units):
    system, start = kepler(units, speed=0.8)
    period = 2 * math.pi * units[2] / (2 - 0.8**2) ** 1.5
    cuts = jf.poincare_section(system, start, 100.5 * period, {"px": 0}, direction=-1)
    np.testing.assert_allclose(cuts.time / period, np.arange(101), atol=1e-8)
    np.testing.assert_allclose(cuts.x, units[0], rtol=1e-9)


@pytest.mark.parametrize("units", [ATOM, PLANET])
def test_a_circles_tangent_vector_follows_hills_equations_in_si_units(units):
    system, start = kepler(units)
    turns, (_, mass, time) = 50, units
    indicator = jf.FLI(turns * 2 * math.pi * time, vector=[1, 0, 0, 0])
    # A radial offset at the same velocity falls behind by 6 pi times itself in each turn.
    behind = 6 * math.pi * turns
    expected = math.log(math.hypot(1, behind, behind * mass / time))
    assert jf.scan(system, start, {"fli": indicator}).fli == pytest.approx(expected, abs=1e-8)
    history = jf.history(system, start, indicator, samples=2)
    assert history.fli[-1] == pytest.approx(expected, abs=1e-8)


def spring(t, z, params):
    pull = params["push"] * jnp.sin(2 * params["rate"] * t) - params["rate"] ** 2 * z[0]
    return jnp.stack([z[1], pull])


def test_a_traced_orbit_that_is_driven_from_rest_finds_its_scales():
    rate, size = 1e15, 1e-19
    system = jf.Flow(spring, ("x", "v"), {"rate": rate, "push": 3 * size * rate**2})
    phases = np.array([7.0, 300.0])
    with jax.enable_x64(True):
        orbit = jf.trajectory(system, [0, 0], phases / rate)
    expected = 2 * np.sin(phases) - np.sin(2 * phases)
    np.testing.assert_allclose(np.asarray(orbit.z)[:, 0] / size, expected, atol=1e-8)


def test_integrals_and_windows_are_resolved_in_small_units():
    def values(size, rate):
        circle = jf.Flow(
            lambda z, p: p["w"] * jnp.stack([z[1], -2 * z[0]]), ("a", "b"), {"w": rate}
        )
        time, window = 20 / rate, jf.Window([0, 1.4 * size], 0.5 * size)
        indicators = [jf.LagrangianDescriptor(time, 0.5), jf.MEGNO(time), jf.FLI(time, window)]
        data = jf.scan(circle, {"a": size, "b": 0}, dict(zip("lmw", indicators, strict=True)))
        return data.l.item() * math.sqrt(rate / size), data.m.item(), data.w.item()

    np.testing.assert_allclose(values(1e-12, 1e18), values(1, 1), rtol=1e-7)


def two_clocks(z):
    return jnp.stack([z[1], -z[0], 30 * z[3], -30 * z[2]])


def test_a_small_variable_is_controlled_beside_one_near_1_unless_its_scale_is_set():
    def error(**settings):
        system = jf.Flow(two_clocks, ("a", "b", "c", "d"))
        cuts = jf.poincare_section(system, [1, 0, 1e-13, 0], 10, period=10, **settings)
        return abs(cuts.c[-1].item() / 1e-13 - math.cos(300))

    assert error() < 1e-9
    assert error(scales={"c": 1, "d": 1}) > 1e-4


def toda(z):
    return jnp.stack([z[1], 1 - jnp.exp(z[0])])


def test_a_system_near_1_is_stepped_as_with_scales_of_1():
    # By its equilibrium the rounding of `exp` drowns the motion, and no relative error can be met.
    grid = {"q": [0, 1e-14, 1e-11, 1e-8, 0.01, 2], "p": 0}
    found, plain = (
        jf.scan(jf.Flow(toda, ("q", "p")), grid, {"fli": jf.FLI(50)}, max_steps=2000, scales=scales)
        for scales in (None, 1)
    )
    assert np.isfinite(found.fli).all()
    np.testing.assert_allclose(found.fli, plain.fli, rtol=0, atol=1e-14)


def test_a_field_without_a_forward_derivative_still_gives_orbits():
    restoring = jax.custom_vjp(lambda x: -x)
    restoring.defvjp(lambda x: (-x, None), lambda _, slope: (-slope,))
    system = jf.Flow(lambda z: jnp.stack([z[1], restoring(z[0])]), ("x", "v"))
    data = jf.scan(system, {"x": 1e-12, "v": 0}, {"path": jf.LagrangianDescriptor(40)})
    assert data.path.item() == pytest.approx(40e-12, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("scales", "words"),
    [({"xx": 1}, "Did you mean 'x'"), ({"x": 0}, "above 0"), ([1, 2], "name its coordinates")],
)
def test_bad_scales_are_refused(scales, words):
    with pytest.raises(jf.InputError, match=words):
        jf.scan(*kepler(NATURAL), {"fli": jf.FLI(1)}, scales=scales)


def test_a_long_run_is_tightened_and_its_drift_is_estimated():
    # An eccentricity of 0.9996. After whole turns the tangent vector has grown linearly.
    speed, turns = 0.02, 900
    system, start = kepler(NATURAL, speed)
    axis = 1 / (2 - speed**2)
    time = turns * 2 * math.pi * axis**1.5
    behind = 3 * axis * time
    expected = math.log(math.hypot(1, behind * speed, behind))
    indicators = {"fli": jf.FLI(time, vector=[1, 0, 0, 0])}
    tight, fixed = (jf.scan(system, start, indicators, tolerance=t) for t in (None, 1e-12))
    errors = [abs(data.fli.item() / expected - 1) for data in (tight, fixed)]
    assert errors[0] < 0.01 and errors[1] > 0.1
    assert json.loads(fixed.drift)["fli"] == pytest.approx(errors[1], rel=0.5)
    with jax.enable_x64(True):
        alone = jf.indicator(system, [*start.values()], indicators["fli"])
    assert float(alone) == pytest.approx(expected, rel=0.01)


def test_the_rounding_of_a_late_time_does_not_use_up_a_tightened_runs_steps():
    system = jf.Flow(spring, ("x", "v"), {"rate": 1, "push": 1}, start_time=10_000)
    # At the fixed default tolerance it takes 350,000 steps.
    data = jf.scan(system, {"x": 1, "v": 0}, {"fli": jf.FLI(20_000)}, max_steps=400_000)
    # The tangent vector only turns.
    assert data.fli.item() == pytest.approx(0, abs=1e-7)


def test_a_tightened_run_gets_across_jumps():
    system = jf.Flow(lambda z: jnp.stack([z[1], -jnp.sign(z[0] - 1)]), ("x", "v"))
    cuts = jf.poincare_section(system, [1.5, 0], 8000, period=8000)
    # It falls to the jump in one unit of time, so its period is 4.
    assert cuts.x[-1].item() == pytest.approx(1.5, abs=1e-6)


def test_a_store_of_the_first_release_resumes_with_its_scales_and_its_tolerance(tmp_path):
    old = Path(small_oscillator.__file__).with_name("fixed_tolerance.zarr")
    resumed = small_oscillator.scan(store=shutil.copytree(old, tmp_path / "old.zarr"))
    fresh = small_oscillator.scan()
    begun, finished = resumed["megno"].values
    assert abs(finished - begun) < abs(fresh["megno"].values[1] - begun) / 30
    # In these units rounding sizes the first release's steps, and they decide the path's error.
    as_released = small_oscillator.scan(tolerance=1e-12, scales={"x": 1, "v": 1})
    assert resumed["path"].values[1] == as_released["path"].values[1] != fresh["path"].values[1]
