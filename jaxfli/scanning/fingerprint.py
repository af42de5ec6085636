"""A digest of what a user's equations compute, so that a store notices when they are edited."""

import dataclasses
import hashlib
import re
from contextlib import suppress

import jax
import numpy as np

from jaxfli import __version__
from jaxfli.engines.constants import closed_over, identity
from jaxfli.errors import InputError
from jaxfli.numbers import digest, is_bulky
from jaxfli.systems.base import System
from jaxfli.systems.hamiltonian import MOST_SCALAR_COORDINATES, Canonical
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
    def both_ways(t: jax.Array, z: jax.Array, system: System = system) -> list[jax.Array]:
        y, _ = system.start(dict(zip(system.coordinates, z, strict=True)))
        results = [system.rule(t, y)]
        with suppress(InputError):
            results.append(system.inverse_rule(t, y))
        return results

    tracer = f"jaxfli {__version__}, jax {jax.__version__}"
    with jax.enable_x64(True):
        t, z = (jax.ShapeDtypeStruct(shape, "float64") for shape in ((), (system.dimension,)))
        # This fails where a parameter, here a NumPy array, is indexed by the state.
        with suppress(InputError):
            traced = jax.jit(both_ways).trace(t, z)
            # Older stores hold the digest of a large Hamiltonian's gradient by scalars.
            is_small = not isinstance(system, Canonical) or z.size <= MOST_SCALAR_COORDINATES
            if is_small and not any(map(is_bulky, closed_over(traced.jaxpr))):
                return {tracer: _hashed(traced.lower(lowering_platforms=("cpu",)).as_text())}
        # Lowered text would spell every table out. The request holds the parameters already.
        jaxpr = jax.make_jaxpr(both_ways)(t, z, system)
    constants = {identity(x): x for x in closed_over(jaxpr)}.values()
    code = re.sub(r"0x[0-9a-f]+", "", str(jaxpr))  # Without the addresses of functions.
    return {f"{tracer}, by jaxpr": _hashed(f"{code}{[digest(np.asarray(x)) for x in constants]}")}


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
