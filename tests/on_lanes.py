"""Running a plain function of a vector on an engine."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxfli.engines.lanes import Batch
from jaxfli.engines.native.driver import NativeLanes
from jaxfli.engines.program import trace


class Done(NamedTuple):
    status: Any
    record: Any
    result: Any


class Call(eqx.Module):
    function: Any = eqx.field(static=True)

    def init(self, point):
        return Done(jnp.zeros(()), jnp.zeros(0), jnp.ravel(self.function(point)).astype(float))

    def advance(self, carry):
        return carry

    def finish(self, carry):
        return carry.result


def on_lanes(function, columns, engine=NativeLanes, **options):
    program = trace(Call(function), len(columns), "float64")
    return engine(program, **options).run(Batch([], np.asarray(columns, float)))
