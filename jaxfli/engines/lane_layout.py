import jax

from jaxfli.engines.program import as_function


def over_lanes(jaxpr):
    return jax.vmap(as_function(jaxpr), in_axes=(None, 1), out_axes=1)
