"""Whether a system's equations use the time, or a parameter."""

from contextlib import suppress

import jax
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from jaxfli.errors import InputError
from jaxfli.systems.base import System
from jaxfli.types import PyTree


def depends_on(system: System, name: str) -> bool:
    """`name` is a parameter's, or "start_time" for the time."""

    def rules(value: PyTree, z: jax.Array) -> list[jax.Array]:
        varied = system.with_values({name: value})
        y, _ = varied.start(dict(zip(system.coordinates, z, strict=True)))
        results = [varied.project(y), varied.rule(varied.start_time + 0 * z[0], y)]
        with suppress(InputError):
            results.append(varied.inverse_rule(varied.start_time + 0 * z[0], y))
        return results

    value = system.start_time if name == "start_time" else system.params[name]
    with jax.enable_x64(True):
        zeros = jax.tree.map(lambda leaf: np.zeros(np.shape(leaf)), value)
        jaxpr = jax.make_jaxpr(rules)(zeros, np.zeros(system.dimension)).jaxpr
    return any(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1][:-1])
