"""The scan in `fixed_tolerance.zarr`, written by the first release, less its second tile.

The first tile repeats the second's starts, so the store holds the values that it must resume with.
"""

import jax.numpy as jnp

import jaxfli as jf


def field(z):
    return jnp.stack([z[1], -z[0] - 1e12 * z[0] ** 3])


def scan(**options):
    starts = jf.Points({"x": [1e-6, 1e-6]}, fixed={"v": 0})
    indicators = {"path": jf.LagrangianDescriptor(30), "megno": jf.MEGNO(20_000)}
    return jf.scan(jf.Flow(field, ("x", "v")), starts, indicators, tile_size=1, **options)
