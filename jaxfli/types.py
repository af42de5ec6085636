"""Names for the kinds of value that pass between jaxfli's parts, and to and from its users."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Literal, TypeAlias

import numpy as np
from jax import Array
from typing_extensions import TypeAliasType

from jaxfli.numbers import Number

# What a user may give. As `TypeAliasType`s they keep their names in `help`.
ScalarLike = TypeAliasType("ScalarLike", Number | np.number | np.ndarray | Array)
VectorLike = TypeAliasType("VectorLike", Sequence[ScalarLike] | np.ndarray | Array)
# A state by position or by name.
StateLike = TypeAliasType("StateLike", VectorLike | Mapping[str, ScalarLike])

# The names of angles of period 2 pi, or the period of each by name.
Angles = TypeAliasType("Angles", Iterable[str] | Mapping[str, ScalarLike])

# What is kept of it: a float that remembers its exact value, an array, or either of them traced.
Scalar: TypeAlias = float | Array
Vector: TypeAlias = np.ndarray | Array
# For each angle among some coordinates, its index and its period.
Periods: TypeAlias = tuple[tuple[int, Fraction], ...]
# Arrays in nested containers, which no static type can describe.
PyTree: TypeAlias = Any

# A user's function of `(t, z, params)`, `(z, params)` or `(z)`.
Equations = TypeAliasType("Equations", Callable[..., ScalarLike | VectorLike])

# The arguments of built-in systems and indicators. `jaxfli.declaration` goes by these names.
Parameter = TypeAliasType("Parameter", ScalarLike)  # A grid or a points file may set it.
Setting = TypeAliasType("Setting", ScalarLike)  # A grid may set it.
Positive = TypeAliasType("Positive", ScalarLike)
Duration = TypeAliasType("Duration", ScalarLike)  # Negative to run backwards, and never 0.
Sign = TypeAliasType("Sign", int)  # 1 or -1.
Transient = TypeAliasType("Transient", ScalarLike)  # A length of time, 0 or more.
# A number for each coordinate, not all 0, or the name of such a vector.
Direction = TypeAliasType("Direction", VectorLike | Literal["equal", "generic"])
TangentMeasure = TypeAliasType("TangentMeasure", Literal["regularized", "cartesian"])
VectorCount = TypeAliasType("VectorCount", int)  # At most the number of coordinates.
Cells = TypeAliasType("Cells", Mapping[str, Sequence[ScalarLike] | Mapping[str, ScalarLike]])
Params = TypeAliasType("Params", Mapping[str, PyTree])  # For the user's `Equations`.
