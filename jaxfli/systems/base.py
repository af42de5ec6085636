"""What every system offers to indicators and engines."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.declaration import ranges
from jaxfli.errors import InputError, suggest
from jaxfli.json_data import Json
from jaxfli.numbers import TURN, ExactFloat, decimal_string, digest, fraction, is_bulky
from jaxfli.status import Status
from jaxfli.systems.chart import Chart
from jaxfli.systems.tracing import as_leaf, positive_leaf, require_float64, wrap
from jaxfli.types import Angles, Periods, PyTree, Scalar, ScalarLike, VectorLike

_SETTINGS = ("start_time", "escape_radius", "root")


class System(eqx.Module):
    """A map or a flow.

    Users see a *state* `z`, in `coordinates`. Engines advance *variables* `y`. The system's
    `chart` relates the two, which differ only in a regularized system.
    """

    params: PyTree
    start_time: Scalar
    escape_radius: Scalar | None
    root: Scalar
    coordinates: tuple[str, ...] = eqx.field(static=True)
    angles: tuple[str, ...] = eqx.field(static=True)
    angle_periods: tuple[Fraction, ...] = eqx.field(static=True)

    name: ClassVar[str]
    discrete: ClassVar[bool] = False
    # One of `derived` may be left out of a start; it then follows from the parameter `level`.
    derived: ClassVar[tuple[str, ...]] = ()
    level: ClassVar[str] = ""
    # Whether its variables may be in any units. Those of a built-in system are of size near 1.
    has_units: ClassVar[bool] = False
    # The periodic orbits that can be asked for by name; `level` picks each from its family.
    named_orbits: ClassVar[tuple[str, ...]] = ()
    # Whether a shift or an exchange of coordinates may leave the equations as they are. That can
    # trap the default tangent vector, so each start is then tested.
    may_be_symmetric: ClassVar[bool] = False

    def __init__(
        self,
        coordinates: Iterable[str],
        params: PyTree = None,
        *,
        angles: Angles = (),
        start_time: ScalarLike = 0,
        escape_radius: ScalarLike | None = None,
        root: ScalarLike = 1,
    ) -> None:
        self.coordinates = _names(coordinates, "coordinates")
        self.angles = _names(angles, "angles")
        given = angles if isinstance(angles, Mapping) else dict.fromkeys(self.angles, TURN)
        self.angle_periods = tuple(_period(name, given[name]) for name in self.angles)
        self.params = _numbers({} if params is None else params, "params")
        self.start_time = as_leaf(start_time, "start_time")
        self.escape_radius = _escape_radius(escape_radius)
        self.root = _root(root)

    def __check_init__(self) -> None:
        for angle in self.angles:
            if angle not in self.coordinates:
                raise InputError(
                    f"the angle {angle!r} is not a coordinate. {suggest(angle, self.coordinates)}"
                )
        for name in self.parameters():
            if name in self.coordinates:
                raise InputError(f"{name!r} is both a coordinate and a parameter. Rename one.")
        if self.discrete and isinstance(self.start_time, float) and self.start_time % 1:
            raise InputError(f"a map's start_time is a whole number, not {self.start_time}.")
        for name, allowed in ranges(type(self)).items():
            value = self.params[name] if name in self.params else getattr(self, name)
            if isinstance(value, float):  # Neither traced, nor left for a grid to set.
                allowed.check(name, value)
        self.check_parameters()

    def __hash__(self) -> int:
        # `jax.jit(system.state)` hashes the system, which Equinox cannot do with a dict in it.
        return hash((type(self), self.coordinates))

    def check_parameters(self) -> None:
        """Raise `InputError` for anything wrong that no `Range` of one argument can state."""

    @abstractmethod
    def rule(self, t: Array, y: Array) -> Array:
        """A flow's `dy/ds`, or a map's next `y`."""

    def inverse_rule(self, t: Array, y: Array) -> Array:
        """The `y` that a map's `rule` at time `t` takes to the given one."""
        raise InputError(
            "this map has no inverse, so it cannot run backwards. "
            "Use a positive time, or give one: jf.Map(step, inverse=...)."
        )

    @property
    def chart(self) -> Chart:
        return Chart(self.dimension)

    def for_spectrum(self) -> Self:
        """The system with the same variables, and tangent vectors that give its whole spectrum."""
        return self

    def time_scale(self, y: Array) -> Array:
        """`dt/ds`: physical time per unit of the variable that a flow is stepped in."""
        return self.chart.time_scale(y)

    def magnitudes(self, y: Array) -> Array:
        """What the error of each variable is taken relative to."""
        return y

    def with_displacements(self, y: Array, changed: Callable[[Array], Array]) -> Array:
        """`y`, with any displacement that it holds replaced by `changed(displacement)`."""
        return y

    def project(self, y: Array) -> Array:
        """The state of some variables."""
        return self.chart.state(y)

    def termination(self, t: Array, y: Array) -> Array:
        """`ESCAPED` or `COLLIDED` if the orbit ends at the time `t` and at `y`, else `OK`."""
        if self.escape_radius is None:
            return jnp.asarray(Status.OK.value)
        return jnp.where(self.escape_event(y) > 0, Status.ESCAPED.value, Status.OK.value)

    def escape_event(self, y: Array) -> Array:
        """A continuous function that is above 0 where an orbit has escaped."""
        assert self.escape_radius is not None
        z = self.chart.state(y)
        is_angle = np.isin(np.arange(self.dimension), self.angle_indices)
        return jnp.sum(jnp.where(is_angle, 0, z * z)) - self.escape_radius**2

    def complete(self, given: Mapping[str, Array]) -> tuple[Array, Array]:
        """The state with these coordinates, and whether the energy allows it."""
        return jnp.stack([given[name] for name in self.coordinates]), jnp.asarray(True)

    def start(self, given: Mapping[str, Array]) -> tuple[Array, Array]:
        """The variables that an orbit starts from, and whether the energy allows them."""
        z, allowed = self.complete(given)
        y = self.chart.variables(z)
        return jnp.stack(y) if isinstance(y, Sequence) else y, allowed

    def level_at(self, z: Array) -> Array:
        """The value that one state gives the parameter `level`, in a system that has one."""
        raise NotImplementedError

    @property
    def forcing_period(self) -> Fraction | None:
        """The period with which a flow depends on time, if it is known."""
        return None

    @property
    def natural_length(self) -> float | None:
        """The distance over which the motion near a saddle stops being linear, if it is known."""
        return None

    @property
    def bodies(self) -> list[tuple[float, float]]:
        """The positions of any attracting bodies, the heaviest first, for pictures."""
        return []

    def wrap(self, z: Array) -> Array:
        """A state, or a difference of states, with each angle within half a period of 0."""
        return wrap(z, self.periods)

    @property
    def dimension(self) -> int:
        return len(self.coordinates)

    @property
    def angle_indices(self) -> tuple[int, ...]:
        return tuple(self.coordinates.index(angle) for angle in self.angles)

    @property
    def periods(self) -> Periods:
        return self.periods_among(self.coordinates)

    def periods_among(self, names: Sequence[str]) -> Periods:
        """Those of the angles among `names`, which are counted in that order."""
        angles = zip(self.angles, self.angle_periods, strict=True)
        return tuple((names.index(name), period) for name, period in angles if name in names)

    def state(self, **coordinates: ScalarLike | VectorLike) -> Array:
        """The state with the given coordinates, along the last axis. Arrays broadcast.

        A momentum that is left out follows from the energy, and is NaN where that forbids it.
        """
        require_float64("state", *coordinates.values())
        system = self.for_names(coordinates)
        if extra := set(coordinates) - set(system.coordinates):
            raise InputError(f"{extra.pop()!r} is a parameter. Change it with system.replace(...).")

        def one(*values: Array) -> Array:
            return system.complete(dict(zip(coordinates, values, strict=True)))[0]

        values = [jnp.asarray(as_leaf(value, key), float) for key, value in coordinates.items()]
        signature = ",".join(["()"] * len(values)) + "->(n)"
        return jnp.vectorize(one, signature=signature)(*values)

    def parameters(self) -> dict[str, Scalar | None]:
        """The scalar parameters by name. Each can be an axis of a grid; an unset one is None."""
        named = self.params if isinstance(self.params, dict) else {}
        scalars = {
            name: value
            for name, value in named.items()
            if value is None or isinstance(value, float) or getattr(value, "ndim", None) == 0
        }
        return {**scalars, "start_time": self.start_time}

    def replace(self, **parameters: PyTree) -> Self:
        """A copy with other parameters (or `start_time`, `escape_radius`, `root`)."""
        known = [*(self.params if isinstance(self.params, dict) else ()), *_SETTINGS]
        for name in parameters:
            if name not in known:
                raise InputError(f"{self.name} has no parameter {name!r}. {suggest(name, known)}")
        system = self.with_values(
            {name: _checked(name, value) for name, value in parameters.items()}
        )
        System.__check_init__(system)
        return system

    def with_values(self, values: Mapping[str, PyTree]) -> Self:
        """`replace` without its checks, for traced values."""
        system = copy.copy(self)
        for name, value in values.items():
            if name in _SETTINGS:
                object.__setattr__(system, name, value)
            else:
                object.__setattr__(system, "params", {**system.params, name: value})
        return system

    def for_names(self, names: Iterable[str]) -> Self:
        """Check that values for these coordinates and parameters make a start, and return the
        system to start."""
        names = list(names)
        parameters = self.parameters()
        known = [*self.coordinates, *parameters]
        for name in names:
            if name not in known:
                raise InputError(
                    f"{self.name} has no coordinate or parameter {name!r}. {suggest(name, known)}"
                )
        missing = [name for name in self.coordinates if name not in names]
        if len(missing) == 1 and missing[0] in self.derived:
            if parameters[self.level] is None and self.level not in names:
                raise InputError(
                    f"{missing[0]} is left out, so it must follow from {self.level}, which is not "
                    f"set. Give the system a value for {self.level}, or give {missing[0]}."
                )
        elif missing:
            spare = f" Only one of {', '.join(self.derived)} may be left out." * bool(self.derived)
            raise InputError(f"no value for {', '.join(missing)}. Give every coordinate.{spare}")
        elif self.level in names:
            raise InputError(
                f"{self.level} has no effect when every coordinate is given. "
                f"Leave out {self.level}, or one of {', '.join(self.derived)}."
            )
        return self

    def describe(self) -> dict[str, Json]:
        """What identifies this system, as JSON data."""
        angles = zip(self.angles, self.angle_periods, strict=True)
        periods = {name: decimal_string(period, 40) for name, period in angles if period != TURN}
        return {
            **({"periods": periods} if periods else {}),
            "name": self.name,
            "coordinates": list(self.coordinates),
            "parameters": describe_numbers(self.params),
            **{name: describe_numbers(getattr(self, name)) for name in _SETTINGS},
        }


def momentum(square: Array, root: Scalar, scale: Scalar) -> tuple[Array, Array]:
    """The root of `square` (NaN if it has none), and whether it has one.

    `scale` is the size of the terms that cancelled in `square`. A negative value within their
    rounding counts as 0, so that a start on the zero-velocity curve is allowed.
    """
    allowed = square >= -4 * jnp.finfo(square.dtype).eps * jnp.abs(scale)
    moving = square > 0
    size = jnp.where(moving, jnp.sqrt(jnp.where(moving, square, 1)), 0)
    return jnp.where(allowed, root * size, jnp.nan), allowed | jnp.isnan(square)


def describe_numbers(tree: PyTree) -> Json:
    """A pytree of concrete numbers as JSON data, with scalars as exact decimals.

    A bulky array is known by its digest.
    """
    if isinstance(tree, ExactFloat):
        return decimal_string(tree.exact, 40)
    if is_bulky(tree):
        return {**digest(np.asarray(tree))}
    if tree is None or isinstance(tree, np.ndarray | Array | float):
        return np.asarray(tree).tolist()
    if isinstance(tree, dict):
        return {str(key): describe_numbers(value) for key, value in tree.items()}
    children = tree if isinstance(tree, list | tuple) else jax.tree.leaves(tree)
    return [describe_numbers(child) for child in children]


def _names(names: Iterable[str], what: str) -> tuple[str, ...]:
    result = tuple(names.replace(",", " ").split() if isinstance(names, str) else names)
    if len(set(result)) < len(result) or not all(isinstance(name, str) for name in result):
        raise InputError(f"{what} must be distinct names, not {result}.")
    return result


def _period(angle: str, value: ScalarLike) -> Fraction:
    period = fraction(value, f"the period of {angle}")
    if not float(period) > 0:
        raise InputError(f"the period of {angle} must be above 0, not {value}.")
    # `2 * np.pi` means a turn, with all its digits.
    return TURN if float(period) == float(TURN) else period


def _numbers(tree: PyTree, what: str) -> PyTree:
    return jax.tree.map_with_path(
        lambda path, leaf: as_leaf(leaf, jax.tree_util.keystr(path, simple=True) or what), tree
    )


def _escape_radius(value: ScalarLike | None) -> Scalar | None:
    if value is None or (isinstance(value, float) and value == math.inf):
        return None
    return positive_leaf(value, "escape_radius")


def _root(value: ScalarLike) -> Scalar:
    result = as_leaf(value, "root")
    if isinstance(result, float) and abs(result) != 1:
        raise InputError(f"root must be 1 or -1, not {value}.")
    return result


def _checked(name: str, value: PyTree) -> PyTree:
    """The value to keep for a parameter or a setting."""
    if name == "start_time":
        return as_leaf(value, name)
    if name == "escape_radius":
        return _escape_radius(value)
    return _root(value) if name == "root" else _numbers(value, name)
