"""The default tangent vector gives way to a generic one only where a symmetry traps it."""

import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfli as jf
from jaxfli.indicators.symmetry import is_trapped

R, E = 3.2, 0.25
COUPLED = jf.Map(lambda z: R * z * (1 - z) + E * (z[::-1] - z), ("x", "y"))
CYCLE = (R + 1 + math.sqrt((R - 3) * (R + 1))) / (2 * R)
EQUAL, GENERIC = [1, 1], [0.841471, -0.756802]


def coupled_fli(z, vector, time=8):
    z, w = np.array(z), np.array(vector) / np.linalg.norm(vector)
    for _ in range(time):
        z, w = R * z * (1 - z) + E * (z[::-1] - z), R * (1 - 2 * z) * w + E * (w[::-1] - w)
    return np.log(np.linalg.norm(w))


def planets(masses):
    def gravity(z):
        place = z[:6].reshape(3, 2)
        gaps = [place[np.roll(np.arange(3), -k)] - place for k in (1, 2)]
        pulls = (
            np.roll(masses, -k)[:, None] * gap / jnp.sum(gap**2, 1, keepdims=True) ** 1.5
            for k, gap in enumerate(gaps, 1)
        )
        return jnp.concatenate([z[6:], sum(pulls).ravel()])

    return gravity


def lorenz_pair(z):
    x, y, h = z.reshape(3, 2)
    return jnp.concatenate([10 * (y - x) + x[::-1] - x, x * (28 - h) - y, x * y - 8 / 3 * h])


def duffing_pair(z):
    return jnp.concatenate([z[2:], z[:2] - z[:2] ** 3 + 0.1 * (z[1::-1] - z[:2])])


def kuramoto(z):
    return jnp.linspace(-1, 1, 4) + 0.3 * jnp.sum(jnp.sin(z[None, :] - z[:, None]), axis=1)


ORBITS = np.array([0, 0, 1, 0, -1.13, 0, 0, 0, 0, 1, 0, -0.9407])
MASSES = np.array([1, 1e-4, 1e-4])
TRAPS = {
    "phases that shift together": (kuramoto, [0, 0.5, 3, 1], 1, True),
    "planets": (planets(MASSES), ORBITS, 1, True),
    "planets in SI": (planets(1.3e20 * MASSES), ORBITS * np.repeat([1.5e11, 3e4], 6), 1, True),
    "synchronized": (lorenz_pair, [1, 1, 2, 2, 20, 20], 1, True),
    "nearly synchronized": (lorenz_pair, [1, 1.001, 2, 2, 20, 20], 1, False),
    "together only for an instant": (duffing_pair, [0.5, 0.5, 0.1, 0.2], 1, False),
    "isotropic": (lambda z: jnp.concatenate([z[2:], -z[:2]]), [1, 0, 0, 1], 1, False),
    "the growing direction of a saddle": (lambda z: z[::-1], [0.3, 0.1], 1, False),
    "the shrinking one": (lambda z: z[::-1], [0.3, 0.1], -1, True),
}


@pytest.mark.parametrize("case", TRAPS)
def test_a_trap_is_told_from_a_coincidence(case, x64):
    field, z, time, trapped = TRAPS[case]
    system = jf.Flow(field, [f"z{i}" for i in range(len(z))])
    assert jax.jit(is_trapped)(system, jnp.array(z, float), time) == trapped


def test_the_largest_exponent_of_a_synchronized_cycle_is_the_transverse_one():
    data = jf.scan(COUPLED, {"x": CYCLE, "y": CYCLE}, {"top": jf.Lyapunov(10_000, k=1)})
    want = math.log((1 + 2 * E) ** 2 - (R - 3) * (R + 1)) / 2
    assert data.top.item() == pytest.approx(want, abs=1e-4)


def test_a_long_ring_is_tested_too():
    ring = jf.Map(lambda z: R * z * (1 - z) + E * (jnp.roll(z, 1) - z), tuple("abcde"))
    grid = dict.fromkeys("bcde", 0.6) | {"a": jf.Axis(0.3, 0.6, 301)}
    data = jf.scan(
        ring,
        grid,
        {name: jf.FLI(3, vector=name) for name in ("equal", "generic")} | {"f": jf.FLI(3)},
    )
    assert data.f.values == pytest.approx([*data.equal.values[:-1], data.generic.values[-1]])
    assert abs(data.generic.values[-1] - data.equal.values[-1]) > 0.1


GRID = {"x": [0.45, 0.6], "y": [0.45, 0.6]}
STARTS = [(x, y) for x in GRID["x"] for y in GRID["y"]]
FREED = [coupled_fli(z, GENERIC if z[0] == z[1] else EQUAL) for z in STARTS]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"precision": "double-double"},
        pytest.param({"precision": "float32"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_only_trapped_starts_change_and_the_store_says_so(options, tmp_path, caplog):
    vectors = {"default": None, "equal": "equal", "generic": "generic"}
    indicators = {name: jf.FLI(8, vector=vector) for name, vector in vectors.items()}
    data = jf.scan(COUPLED, GRID, indicators, store=tmp_path / "a.zarr", tile_size=2, **options)
    error = 1e-3 if "float32" in options.values() else 1e-10
    assert data.default.values.ravel() == pytest.approx(FREED, abs=error)
    for name, vector in (("equal", EQUAL), ("generic", GENERIC)):
        want = [coupled_fli(z, vector) for z in STARTS]
        assert data[name].values.ravel() == pytest.approx(want, abs=error)
    assert "generic" in data.default_vector and json.loads(data.generic_vector) == GENERIC
    assert caplog.text.count("A symmetry traps") == 1


def test_a_scan_that_meets_no_trap_says_nothing(caplog):
    data = jf.scan(COUPLED, {"x": 0.5, "y": 0.6}, {"f": jf.FLI(8)})
    assert data.default_vector == "equal" and not caplog.records


def test_a_store_from_before_goes_on_with_its_own_vector(tmp_path, caplog):
    store = tmp_path / "a.zarr"
    jf.scan(COUPLED, GRID, {"f": jf.FLI(8)}, store=store)
    root = json.loads((store / "zarr.json").read_text())
    del root["attributes"]["default_vector"], root["attributes"]["generic_vector"]
    (store / "zarr.json").write_text(json.dumps(root))
    for chunk in store.glob("f*/c.*"):
        chunk.unlink()
    data = jf.scan(COUPLED, GRID, {"f": jf.FLI(8)}, store=store)
    assert data.f.values.ravel() == pytest.approx([coupled_fli(z, EQUAL) for z in STARTS])
    assert "default_vector" not in data.attrs and "The store keeps it" in caplog.text


def test_histories_and_traced_orbits_agree_with_a_scan(x64):
    history = jf.history(COUPLED, STARTS[0], jf.FLI(8))
    assert history.fli.values[-1] == pytest.approx(FREED[0])
    fli = lambda z: jf.fli(COUPLED, z, 8)
    assert fli(jnp.array(STARTS[0])) == pytest.approx(FREED[0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(fli)))(jnp.array(STARTS))
    assert np.asarray(values) == pytest.approx(FREED)
    ahead, behind = (coupled_fli([0.6 + step, 0.6], GENERIC) for step in (1e-6, -1e-6))
    assert slopes[3, 0] == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)
