"""What is asked of a start before its orbit is followed."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device
from jax.typing import DTypeLike

from jaxfli.engines import runner
from jaxfli.engines.program import dtype_of, modes_for
from jaxfli.errors import InputError
from jaxfli.indicators.symmetry import generic_vector, is_trapped
from jaxfli.solver import Solver
from jaxfli.systems import inverse
from jaxfli.systems.base import System
from jaxfli.types import PyTree

# A function of the system, the values by name, and any numbers that follow them in the point.
Question = Callable[..., PyTree]

# Enough to meet an inverse that is wrong on only one of its branches.
INVERSE_SAMPLES = 64
# Lanes unroll the test for a trap, which in more dimensions takes longer to compile than the orbit
# does. XLA keeps its arrays whole, and takes the points in blocks of one size.
_MOST_DIMENSIONS_ON_LANES, _BLOCK = 4, 256


class _Answer(NamedTuple):
    status: Array
    record: Array
    result: PyTree


class AtStart(eqx.Module):
    """A task that is done as soon as it starts."""

    system: System
    names: tuple[str, ...] = eqx.field(static=True)
    question: Question = eqx.field(static=True)

    def init(self, point: Array) -> _Answer:
        given = dict(zip(self.names, point, strict=False))
        parameters = {n: v for n, v in given.items() if n not in self.system.coordinates}
        result = self.question(self.system.with_values(parameters), given, *point[len(given) :])
        return _Answer(jnp.zeros((), point.dtype), jnp.zeros(0, point.dtype), result)

    def advance(self, carry: _Answer) -> _Answer:
        return carry

    def finish(self, carry: _Answer) -> PyTree:
        return carry.result


def completion(system: System, given: Mapping[str, Array]) -> tuple[Array, Array]:
    state, possible = system.complete(given)
    return state, possible.astype(state.dtype)


def trap(system: System, given: Mapping[str, Array], time: Array) -> Array:
    return is_trapped(system, system.complete(given)[0], time).astype(time.dtype)


def inverse_mismatch(system: System, given: Mapping[str, Array]) -> Array:
    return inverse.mismatch(system, system.complete(given)[0])


def in_one_limb(solver: Solver) -> Solver:
    """A test of a start needs no double-double."""
    return Solver(solver.engine) if solver.arithmetic.limbs > 1 else solver


def trap_task(system: System, names: tuple[str, ...]) -> AtStart | None:
    """The test for a trap, if it is one for lanes."""
    return AtStart(system, names, trap) if system.dimension <= _MOST_DIMENSIONS_ON_LANES else None


def trapped_starts(
    system: System, names: tuple[str, ...], rows: np.ndarray, solver: Solver, device: Device | None
) -> np.ndarray:
    """Where the default vector is trapped. `rows` are the limbs of `names`, then of the time."""
    if task := trap_task(system, names):
        return runner.run(task, rows[:, :1], in_one_limb(solver), device)[0] > 0
    dtype, count = dtype_of(solver.precision), rows.shape[-1]
    found = np.zeros(count, bool)
    with modes_for(dtype), jax.default_device(device):
        task = in_type(dtype, AtStart(system, names, trap))
        for first in range(0, count, _BLOCK):
            block = rows[:, 0].take(range(first, first + _BLOCK), axis=1, mode="clip")
            found[first : first + _BLOCK] = np.asarray(_each(task, block.astype(dtype)))[
                : count - first
            ]
    return found


@jax.jit
def _each(task: AtStart, points: Array) -> Array:
    return jax.vmap(lambda point: task.init(point).result, 1)(points)


def in_type(dtype: DTypeLike, tree: PyTree) -> PyTree:
    """A pytree with its real numbers in that type."""
    is_real = lambda leaf: jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
    return jax.tree.map(lambda x: jnp.asarray(x, dtype) if is_real(x) else x, tree)


def check_inverse(system: System, points: Mapping[str, np.ndarray], solver: Solver) -> None:
    """Try a user's inverse, if there is one, on some of these starts, given as limbs."""
    if not inverse.has_own_inverse(system):
        return
    system, names = system.for_names(points), tuple(sorted(points))
    rows = np.stack(np.broadcast_arrays(*(points[name] for name in names)))[:, :1]
    rows = rows[..., :: -(-rows.shape[-1] // INVERSE_SAMPLES)]
    (errors,) = runner.run(AtStart(system, names, inverse_mismatch), rows, in_one_limb(solver))
    start = zip(names, rows[:, 0, errors.argmax()], strict=True)
    judge_inverse(system, float(errors.max()), dict(start), solver)


def most_mismatch(solver: Solver) -> float:
    """Half the digits of float32 may be lost to rounding, which is more than `WRONG`."""
    return max(inverse.WRONG, 10 * solver.arithmetic.epsilon**0.5)


def judge_inverse(system: System, error: float, start: Mapping[str, float], solver: Solver) -> None:
    """Refuse an inverse that is wrong at this start, and warn of a rough one."""
    if error > most_mismatch(solver):
        where = ", ".join(f"{name} = {value:.6g}" for name, value in start.items())
        raise InputError(
            f"the map's inverse does not undo it: near {where}, step(inverse(z)) or its derivative "
            f"is off by {error:.2g}, relatively. Undo the parts of the step in the reverse order, "
            "and at the same t."
        )
    if error > inverse.ROUGH and solver.precision != "float32":
        runner.warn_once(
            hash(system),
            f"The map's inverse undoes it to only about {-np.log10(error):.0f} digits, so backward "
            "orbits have no more.",
        )


def trapped_note(system: System) -> str:
    shown = ", ".join(f"{x:.2f}" for x in generic_vector(system.dimension)[:3])
    return (
        "A symmetry traps the default tangent vector, of equal components, in an invariant "
        f"subspace. The starts where it does take the generic vector ({shown}"
        f'{", ..." * (system.dimension > 3)}). Set vector = "generic" to use that for all.'
    )
