"""The spectrum of Lyapunov exponents."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.indicators.growth import TangentIndicator
from jaxfli.indicators.instant import Instant
from jaxfli.indicators.tangents import Tangents, log_length, orthonormalize
from jaxfli.numbers import whole_number
from jaxfli.systems.base import System
from jaxfli.types import Direction, Duration, Transient, VectorCount


@built_in
class Lyapunov(TangentIndicator):
    """The first `k` Lyapunov exponents (by default all), largest first, along the extra dimension
    `NAME_index`.

    Tangent vectors are made orthonormal after each step, and the i-th exponent is
    `sum of log(R_ii) / |time|`, with `R_ii` the length divided out of the i-th (Benettin et al.
    1980). Each is within about `1 / time` of its limit, and all of them sum exactly to the mean
    growth rate of volume. The other arguments are those of `FLI`.
    """

    k: int | None = eqx.field(static=True)

    kind = "lyapunov"
    has_entries = True

    def __init__(
        self,
        time: Duration,
        k: VectorCount | None = None,
        vector: Direction | None = None,
        *,
        transient: Transient = 0,
    ) -> None:
        super().__init__(time, vector, transient=transient)
        self.k = None if k is None else whole_number(k, "k", least=1)

    def tangents(self, system: System) -> Tangents:
        count, apart = self.k or system.dimension, system.for_spectrum() is not system
        return Tangents(self.first(system), count, orthogonal=True, for_spectrum=apart)

    def may_be_trapped(self, system: System) -> bool:
        # A whole spectrum has vectors in every direction.
        return self.k not in (None, system.dimension) and super().may_be_trapped(system)

    def value(self, end: Instant) -> Array:
        logs = end.log_lengths
        if end.system.chart.is_singular:
            # They were kept at right angles in other components. Triangular factors multiply, so
            # one more factorization gives what each step's would have in these.
            logs = log_length(orthonormalize(end.w)[1][:, None], end.doublings)
        rates = logs[: self.k] / jnp.abs(end.elapsed)
        # A vector that starts in an invariant subspace stays there, and so out of order. A rate's
        # rank is the number of those ahead of it; not every engine has a sort.
        own, places = rates[:, None], np.arange(len(rates))
        ranks = jnp.sum((rates > own) | ((rates == own) & (places < places[:, None])), axis=1)
        return jnp.sum(jnp.where(ranks == places[:, None], rates, 0), axis=1)
