"""The CUDA kernel, emulated on the CPU, against the reference values."""

import threading

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from emulated_gpu import emulated_gpus
from on_lanes import on_lanes
from truth import JACOBI, MU, REFERENCE

import jaxfli as jf
from jaxfli.engines import trial
from jaxfli.engines.cuda.driver import CudaLanes
from jaxfli.engines.evaluate import evaluate
from jaxfli.errors import Cancelled

CUDA = jf.Solver("cuda")
# a' = a^2 blows up at t = 1 / a, and its tangent grows as (1 - a t)^-2.
RICCATI = jf.Flow(lambda z: z * z, ["a"])


@pytest.fixture(scope="module")
def _emulated():
    with emulated_gpus() as launches:
        yield launches


@pytest.fixture(autouse=True)
def launches(_emulated):
    _emulated.clear()
    yield _emulated
    assert _emulated, "the kernel never ran"


@pytest.mark.parametrize("grid", REFERENCE["cr3bp"]["grids"])
def test_three_body_grids_match_the_reference(grid):
    system, around = jf.CR3BP(MU, JACOBI), grid["window"]
    window = around and jf.Window(jf.lyapunov_orbit(system, around["around"]), around["radius"])
    axes = {"x": jf.Axis(*grid["x"]), "vx": jf.Axis(*grid["vx"]), "y": 0}
    data = jf.scan(system, axes, {"f": jf.FLI(grid["time"], window)}, solver=CUDA)
    expected = np.array(grid["fli[x][vx]"], float)
    np.testing.assert_allclose(data["f"], expected, rtol=0, atol=1e-6 if window else 1e-8)


def test_threads_are_refilled_on_every_device_and_a_blow_up_gets_a_status(monkeypatch):
    used, run = set(), CudaLanes._run_part

    def noting(self, memory, *rest):
        used.update(memory[0].devices())
        return run(self, memory, *rest)

    monkeypatch.setattr(CudaLanes, "_run_part", noting)
    starts = np.linspace(-2, 1.5, 1400)
    data = jf.scan(RICCATI, {"a": list(starts)}, {"f": jf.FLI(1)}, solver=CUDA, tile_size=400)
    fine = starts < 1
    np.testing.assert_allclose(data["f"][fine], -2 * np.log(1 - starts[fine]), atol=1e-8)
    assert set(data["f_status"].values[~fine]) <= {jf.Status.STEP_TOO_SMALL, jf.Status.NOT_FINITE}
    assert used == set(jax.local_devices())


def test_a_long_orbit_takes_many_launches_and_an_endless_one_can_be_cancelled(launches):
    # At k = 0 the map is a shear.
    shear, points = jf.StandardMap(0), {"theta": np.ones((1, 1)), "p": np.ones((1, 1))}
    (value,) = evaluate(shear, {"f": jf.FLI(5000)}, points, CUDA)["f"].values[0]
    assert value == pytest.approx(np.log((5001**2 + 1) / 2) / 2, abs=1e-12)
    assert sum(count > 0 for count, *_ in launches) > 1
    cancel = threading.Event()
    threading.Timer(0.2, cancel.set).start()
    with pytest.raises(Cancelled):
        evaluate(shear, {"f": jf.FLI(1e12)}, points, CUDA, cancel=cancel)


def test_a_section_keeps_every_record_in_order_when_threads_run_out_of_room():
    rotation, steps = jf.Map(lambda z: z + jnp.array([z[1], 0]), ("x", "v")), np.arange(701)
    section = jf.poincare_section(rotation, {"x": 0, "v": list(range(300))}, 700, solver=CUDA)
    np.testing.assert_array_equal(section.x, np.outer(np.arange(300), steps).ravel())
    circle = jf.Flow(lambda z: [z[1], -z[0]], ("x", "v"))
    section = jf.poincare_section(circle, [0, 1], 20, {"x": 0}, solver=CUDA)
    assert section.time.values == pytest.approx(2 * np.pi * np.arange(4), abs=1e-10)


def test_double_double_keeps_thirty_digits():
    grid, fli = {"a": "0.3"}, {"f": jf.FLI("1.1")}
    data = jf.scan(RICCATI, grid, fli, engine="cuda", precision="double-double")
    with mpmath.workdps(50):
        found = mpmath.mpf(data["f"].item()) + data["f_low"].item()
        assert abs(found + 2 * mpmath.log(1 - mpmath.mpf("0.33"))) < 1e-27


def test_refinement_reaches_the_reference_point():
    truth = REFERENCE["standard_map_homoclinic"]
    found = jf.refine(jf.StandardMap(1), {"p": 1.8}, fixed={"theta": "pi"}, to=[0, 0], solver=CUDA)
    assert float(found.point["p"]) == pytest.approx(float(truth["p"]), abs=1e-12)


def test_traceable_functions_and_their_gradients_run_in_the_kernel(x64):
    starts = np.linspace(-2, 0.5, 300)
    both = jax.value_and_grad(lambda a: jf.fli(RICCATI, [a], 1.0, solver=CUDA))
    values, slopes = jax.jit(jax.vmap(both))(starts)
    np.testing.assert_allclose(values, -2 * np.log(1 - starts), atol=1e-9)
    np.testing.assert_allclose(slopes, 2 / (1 - starts), atol=1e-8)


def test_the_trial_passes_a_sound_kernel_and_names_a_wrong_one(monkeypatch, x64):
    monkeypatch.setattr(trial, "_MANY", 300)
    device, run = jax.local_devices()[1], CudaLanes.run
    assert trial.mismatch("cuda", device) == ""
    monkeypatch.setattr(CudaLanes, "run", lambda *given: run(*given) * (1 + 1e-6))
    assert "differs from the CPU's" in trial.mismatch("cuda", device)


RANDOM = np.random.default_rng(11)


def spread(low, high, count=200):
    return RANDOM.choice([-1, 1], count) * 10.0 ** RANDOM.uniform(low, high, count)


ALL = np.concatenate([spread(-300, 308), spread(-2, 2)])
SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.0, np.inf, -np.inf, np.nan]
# What a CPU takes from its C library; each with its arguments, and the most ulps it may be off.
OWN_FUNCTIONS = {
    "asinh": (jnp.arcsinh, mpmath.asinh, ALL, 3),
    "acosh": (jnp.arccosh, mpmath.acosh, 1 + np.abs(spread(-15, 308, 400)), 3),
    "atanh": (jnp.arctanh, mpmath.atanh, np.tanh(spread(-20, 1.2, 400)), 3),
    "cbrt": (jnp.cbrt, lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)), ALL, 2),
    "erf": (jax.lax.erf, mpmath.erf, spread(-20, 2, 400), 3),
    "erfc": (jax.lax.erfc, mpmath.erfc, spread(-3, 1.4, 400), 6),
    "sin": (jnp.sin, mpmath.sin, ALL, 2),
    "cos": (jnp.cos, mpmath.cos, ALL, 2),
}


@pytest.mark.parametrize("name", OWN_FUNCTIONS)
def test_functions_without_a_c_library_are_good_to_a_few_ulps(name, x64):
    function, exact, arguments, allowed = OWN_FUNCTIONS[name]
    (values,) = on_lanes(function, [np.append(arguments, SPECIAL)], CudaLanes)
    with mpmath.workprec(120):
        truths = np.array([exact(mpmath.mpf(x)) for x in arguments])
        ulps = abs(values[: len(truths)] - truths) / np.spacing(np.abs(truths.astype(float)))
    assert all(ulp <= allowed for ulp in ulps), max(ulps)
    np.testing.assert_allclose(values[len(truths) :], function(np.array(SPECIAL)), rtol=2e-15)


def test_remainders_without_a_c_library_are_exact():
    special = np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1))
    columns = np.hstack([[ALL, spread(-300, 300, len(ALL))], special])
    with np.errstate(all="ignore"):
        expected = np.fmod(*columns)
    np.testing.assert_array_equal(on_lanes(lambda z: jnp.fmod(*z), columns, CudaLanes)[0], expected)
