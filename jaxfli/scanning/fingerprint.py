"""A digest of what a user's equations compute, so that a store notices when they are edited."""

import dataclasses
import hashlib
from contextlib import suppress

import jax

from jaxfli import __version__
from jaxfli.errors import InputError
from jaxfli.systems.base import System
from jaxfli.systems.user_function import UserFunction


def fingerprint(system: System) -> dict[str, str]:
    """The digest of the system's traced code and the numbers in it; none for a built-in system.

    Its key names the versions that traced it, since others may write the same code differently.
    """
    parts = (getattr(system, field.name) for field in dataclasses.fields(system))
    is_built_in = type(system).__module__.startswith("jaxfli.")
    if is_built_in and not any(isinstance(part, UserFunction) for part in parts):
        return {}

    # Stores hold the digest of this function's text, so its name and its operations must stay.
    def both_ways(t: jax.Array, z: jax.Array) -> list[jax.Array]:
        y, _ = system.start(dict(zip(system.coordinates, z, strict=True)))
        results = [system.rule(t, y)]
        with suppress(InputError):
            results.append(system.inverse_rule(t, y))
        return results

    with jax.enable_x64(True):
        t, z = (jax.ShapeDtypeStruct(shape, "float64") for shape in ((), (system.dimension,)))
        code = jax.jit(both_ways).trace(t, z).lower(lowering_platforms=("cpu",)).as_text()
    tracer = f"jaxfli {__version__}, jax {jax.__version__}"
    return {tracer: hashlib.sha256(code.encode()).hexdigest()[:16]}
