"""The traceable functions under JAX's transformations, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

import jaxfli as jf
from jaxfli.engines.native.driver import NativeLanes

pytestmark = pytest.mark.usefixtures("x64")
RICCATI = jf.Flow(lambda z, p: p["c"] * z * z, ["a"], {"c": 1.0})
SQUARING = jf.Map(lambda z, p: p["c"] * z * z, ["a"], {"c": 1.0})
SADDLE = jf.Map(lambda z, p: z * jnp.array([p["c"], 0.25]), ("a", "b"), {"c": 2.0})
STARTS = np.linspace(-1, 0.4, 6)


def riccati(x, solver=None):
    return jf.fli(RICCATI.replace(c=x[2]), x[:1], x[1], solver=solver)


def riccati_by_hand(x):
    """a' = c a^2 stretches by (1 - c a t)^-2."""
    return -2 * jnp.log(1 - x[0] * x[1] * x[2])


def squaring(a, c=1.1, solver=None):
    return jf.fli(SQUARING.replace(c=c), [a], 2, solver=solver)


def squaring_by_hand(a, c=1.1):
    """Two iterates give c^3 a^4."""
    return jnp.log(jnp.abs(4 * c**3 * a**3))


def test_nested_batches_reach_the_engine_as_one(monkeypatch):
    sizes, run = [], NativeLanes.run

    def noting(self, batch):
        sizes.append(batch.points.shape[1])
        return run(self, batch)

    monkeypatch.setattr(NativeLanes, "run", noting)

    def on_grid(function):
        one = lambda *x: function(jnp.array(x))
        for axes in ((0, None, None), (None, 0, None), (None, None, 0)):
            one = jax.vmap(one, axes)
        return jax.jit(one)(STARTS, np.array([-0.7, 0.5, 1.0]), np.array([0.5, 1.2]))

    np.testing.assert_allclose(on_grid(riccati), on_grid(riccati_by_hand), atol=1e-10)
    assert sizes == [6 * 3 * 2]


@pytest.mark.parametrize(
    "transform",
    [
        jax.hessian,
        pytest.param(lambda f: jax.jacrev(jax.jacrev(f)), marks=pytest.mark.slow),
        pytest.param(lambda f: jax.jacfwd(jax.hessian(f)), marks=pytest.mark.slow),
    ],
)
def test_higher_derivatives_by_start_time_and_parameter(transform):
    x = np.array([[0.3, 0.9, 1.1], [-1, 0.5, 0.7]])
    found, expected = (jax.vmap(transform(f))(x) for f in (riccati, riccati_by_hand))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def sharded(function):
    mesh = jax.make_mesh((2,), ("i",), axis_types=(jax.sharding.AxisType.Auto,))
    specs = {"in_specs": (PartitionSpec("i"), PartitionSpec()), "out_specs": PartitionSpec("i")}
    return jax.shard_map(batched(function), mesh=mesh, **specs)


def batched(function):
    return jax.vmap(function, (0, None))


def mapped(function):
    return lambda a, c: jax.pmap(batched(function), in_axes=(0, None))(a.reshape(2, -1), c)


def summed(function):
    return lambda *x: function(*x).sum()


COMPOSITIONS = {
    "grad of vmap": lambda f: jax.grad(summed(batched(f)), (0, 1)),
    "vmap of value_and_grad": lambda f: batched(jax.value_and_grad(f, (0, 1))),
    "jacfwd of vmap": lambda f: jax.jacfwd(batched(f)),
    "hessian of vmap": lambda f: jax.hessian(summed(batched(f)), 1),
    "grad of shard_map": lambda f: jax.jit(jax.grad(summed(sharded(f)), (0, 1))),
    "shard_map of grad": lambda f: jax.jit(sharded(jax.grad(f))),
    "vmap of shard_map": lambda f: lambda a, c: jax.vmap(sharded(f), (None, 0))(a, c * a[:2]),
    "pmap of jacfwd": lambda f: mapped(jax.jacfwd(f, 1)),
    "grad of pmap": lambda f: jax.grad(summed(mapped(f))),
    "checkpoint": lambda f: jax.grad(summed(batched(jax.checkpoint(f)))),
    "lax.map": lambda f: lambda a, c: jax.lax.map(lambda a: jax.grad(f)(a, c), a),
}


@pytest.mark.parametrize("name", COMPOSITIONS)
def test_transformations_compose_in_any_order(name):
    found, expected = (
        COMPOSITIONS[name](f)(jnp.asarray(STARTS), 1.1) for f in (squaring, squaring_by_hand)
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), found, expected)


def test_an_array_that_is_spread_over_devices_stays_so():
    spread = NamedSharding(jax.make_mesh((2,), ("i",)), PartitionSpec("i"))
    with jax.set_mesh(spread.mesh):
        found = jax.jit(jax.vmap(squaring))(jax.device_put(STARTS, spread))
    assert found.sharding == spread
    np.testing.assert_allclose(found, squaring_by_hand(STARTS), atol=1e-12)


def test_they_run_with_jit_disabled_and_on_an_empty_batch():
    with jax.disable_jit():
        assert squaring(0.5) == pytest.approx(squaring_by_hand(0.5))
    assert jax.vmap(squaring)(np.zeros(0)).shape == (0,)


def test_a_batch_may_be_over_windows():
    # Along the a axis the orbit is 1, 2, 4, 8, and each iterate in the window adds log 2.
    def iterates_within(around, radius):
        return jf.fli(SADDLE, [1, 0], 4, jf.Window(around, radius), vector=[1, 0]) / np.log(2)

    centres, radii = np.array([[1.0, 0], [3, 0], [50, 0]]), np.array([0.1, 2, 1])
    found = jax.vmap(iterates_within)(centres, radii)
    np.testing.assert_allclose(found, [1, 2.5, 0], atol=1e-12)
    assert jax.grad(iterates_within, 1)(centres[1], 2.0) == pytest.approx(np.pi / 4)


def test_a_failed_orbit_is_nan_and_spoils_no_other_gradient():
    values = lambda a: jax.vmap(lambda a: riccati(jnp.array([a, 1, 1])))(a)
    starts = np.array([0.5, 2.0])
    np.testing.assert_allclose(values(starts), [2 * np.log(2), np.nan])
    np.testing.assert_allclose(jax.grad(lambda a: jnp.nansum(values(a)))(starts), [4, 0])


def test_a_vector_indicator_and_its_derivative():
    spectrum = lambda c: jf.indicator(SADDLE.replace(c=c), [0, 0], jf.Lyapunov(3))
    values, slopes = jax.jvp(jax.vmap(spectrum), (np.array([2.0, 3]),), (np.ones(2),))
    np.testing.assert_allclose(values.sum(axis=1), np.log([0.5, 0.75]), atol=1e-12)
    np.testing.assert_allclose(slopes.sum(axis=1), [1 / 2, 1 / 3], atol=1e-12)


def test_an_escape_time_has_its_derivatives():
    # a = 1 / (1 / a0 - t) reaches r at t = 1 / a0 - 1 / r.
    time = lambda a, r: jf.indicator(RICCATI, [a], jf.EscapeTime(5, r))
    value, slopes = jax.value_and_grad(time, (0, 1))(0.5, 4.0)
    np.testing.assert_allclose([value, *slopes], [1.75, -4, 1 / 16], atol=1e-8)


@pytest.mark.parametrize(
    "indicator",
    [
        *(kind(20) for kind in (jf.FTLE, jf.MEGNO, jf.SALI, jf.GALI, jf.LagrangianDescriptor)),
        jf.Portrait(20, {"theta": (-3, 3, 5), "p": (-4, 4, 3)}),
    ],
    ids=lambda one: one.kind,
)
def test_indicators_have_the_values_of_a_scan(indicator):
    system = jf.StandardMap(1.3)
    expected = jf.scan(system, {"theta": 1, "p": list(STARTS)}, {"f": indicator})["f"]
    found = jax.vmap(lambda p: jf.indicator(system, [1, p], indicator))(STARTS)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_an_export_holds_only_xla_operations_for_a_batch_of_any_size():
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n"), float)
    for solver in (None, jf.Solver("diffrax")):
        exported = jax.export.export(jax.jit(jax.vmap(lambda a, s=solver: squaring(a, 1.1, s))))
        text = (program := exported(shape)).mlir_module()
        assert "custom_call @xla" not in text and "callback" not in text
        np.testing.assert_allclose(program.call(STARTS), squaring_by_hand(STARTS), atol=1e-12)
    with pytest.raises(jf.InputError, match=r'being exported\. Use engine = "auto" or "diffrax"'):
        jax.export.export(jax.jit(lambda a: squaring(a, 1.1, jf.Solver("native"))))(0.5)


@pytest.mark.parametrize("wide_mode", [False, True])
def test_float32_lowers_for_a_tpu_with_all_its_bits_and_float64_is_refused(wide_mode):
    system = jf.Flow(lambda z: jnp.sin(np.array([[0, 1], [-1, 0.1]], np.float32) @ z))

    def lowered(precision):
        solver = jf.Solver("diffrax", precision, method="Tsit5")
        fli = jax.vmap(lambda z: jf.fli(system, z, 2, jf.Window([0, 0], 1), solver=solver))
        shape = jax.ShapeDtypeStruct((8, 2), precision)
        return jax.export.export(jax.jit(fli), platforms=["tpu"])(shape).mlir_module()

    with jax.enable_x64(wide_mode):
        lines = lowered("float32").splitlines()
    assert not [line for line in lines if "bitcast" in line and "f64" in line]
    assert wide_mode or not [line for line in lines if "f64" in line]
    products = [line for line in lines if "stablehlo.dot_general" in line]
    assert products and all("[HIGHEST, HIGHEST]" in line for line in products)
    with pytest.raises(jf.InputError, match=r'TPU cannot compute in float64\. Set precision = "f'):
        lowered("float64")
