"""Large arrays are read by gathers, on every engine, and are not copied for each tile."""

import json
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from emulated_gpu import emulated_gpus
from jax.scipy.ndimage import map_coordinates
from on_lanes import on_lanes

import jaxfli as jf
from jaxfli.engines.cuda.driver import CudaLanes
from jaxfli.engines.native.driver import NativeLanes
from jaxfli.engines.xla import XLALanes
from jaxfli.io.request import differences

RANDOM = np.random.default_rng(3)
CUBE = RANDOM.normal(size=(41, 53, 37))
NARROW, COUNTS = CUBE.astype(np.float32), RANDOM.integers(-9, 9, 1001)
KNOTS = np.cumsum(RANDOM.uniform(0.01, 0.1, 700))
COLUMNS = RANDOM.uniform(-1, 36, (3, 50))
# x -> g(x) = x^2 / 4 on [0, 4], as a table whose linear interpolant is exact at these starts.
NODES = np.linspace(0, 4, 2**20 + 1)
STARTS = NODES[[2**18, 2**19, 3 * 2**18]] + 2.0**-19


def look_ups(z):
    cube, (i, j, k) = jnp.asarray(CUBE), z.astype(int)
    between = (1 - z[0]) * cube[i] + z[0] * cube[i + 1]
    return jnp.hstack(
        [
            map_coordinates(CUBE, list(z), order=1),
            map_coordinates(between, list(z[1:]), order=1, mode="nearest"),
            jnp.asarray(NARROW)[i, j, k] * np.float32(0.1),
            jnp.asarray(COUNTS)[i * j],
            cube.T[::-1, ::2][k, j // 2, i],
            jnp.take(cube, i + 9, axis=0, fill_value=7)[j, k],
            cube.reshape(53, -1)[j, 7 * k],
            (cube[..., 3] ** 2)[i, j],
            cube[i, j, 4:7],
            cube.at[i + 9, j, 0].get(mode="fill", fill_value=-1.0),
            jnp.interp(z[0], KNOTS, np.sin(KNOTS)),
            jax.lax.cond(z[0] > 9, lambda: cube[j, i, k], lambda: cube[0, 1, 2]),
        ]
    )


@pytest.mark.parametrize("engine", [NativeLanes, XLALanes, CudaLanes])
def test_every_way_of_reading_a_table_matches_jax(engine, x64):
    expected = jax.jit(jax.vmap(look_ups, 1, 1))(COLUMNS)
    with emulated_gpus():
        np.testing.assert_allclose(on_lanes(look_ups, COLUMNS, engine), expected, 1e-12, 1e-12)


def interpolated(table, z):
    return map_coordinates(table, [z[0] * 2**18], order=1)[None]


def tabulated(where):
    table = NODES**2 / 4
    if where == "params":
        return jf.Map(lambda z, p: interpolated(p["g"], z), ["x"], {"g": table})
    return jf.Map(lambda z: interpolated(table, z), ["x"])


@pytest.mark.parametrize("where", ["params", "closure"])
@pytest.mark.parametrize(
    "solver",
    [{"engine": "native"}, {"engine": "xla"}, {"engine": "cuda"}, {"precision": "double-double"}],
    ids=str,
)
def test_a_scan_copies_no_table_for_its_tiles(where, solver):
    system = tabulated(where)

    def scan():
        return jf.scan(system, {"x": list(STARTS)}, {"f": jf.FLI(1)}, tile_size=1, **solver)

    with emulated_gpus():
        np.testing.assert_allclose(scan()["f"], np.log(STARTS / 2), atol=1e-9)
        tracemalloc.start()
        try:
            scan()
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < NODES.nbytes / 2


@pytest.mark.parametrize("where", ["params", "closure"])
def test_traceable_functions_read_tables_too(where, x64):
    values = jax.vmap(lambda x: jf.fli(tabulated(where), [x], 1))(STARTS)
    np.testing.assert_allclose(values, np.log(STARTS / 2), atol=1e-9)


def test_a_store_stays_small_and_notices_one_changed_entry(tmp_path):
    def scan(table):
        system = jf.Map(lambda z: interpolated(table, z), ["x"])
        return jf.scan(system, {"x": 1}, {"f": jf.FLI(1)}, store=tmp_path / "s.zarr")

    assert scan(NODES)["f"] == scan(NODES.copy())["f"] == 0
    with pytest.raises(jf.InputError, match="a number that it uses, has changed"):
        scan(np.append(NODES[:-1], 5))
    attrs = jf.scan(tabulated("params"), {"x": 1}, {"f": jf.FLI(1)}).attrs
    assert len(attrs["request"]) < 2000


def test_a_store_that_holds_a_table_in_full_is_the_same_scan():
    def request(table):
        return {"request": json.dumps({"system": {"parameters": {"g": table}}})}

    wanted = request(jf.Map(abs, ["x"], {"g": CUBE}).describe()["parameters"]["g"])
    assert not differences(request(CUBE.tolist()), wanted)
    assert differences(request((CUBE + 1e-15).tolist()), wanted)
