"""Calling a user's function, and turning its mistakes into messages that point at them."""

import inspect
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from types import CodeType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Jaxpr, subjaxprs

from jaxfli.errors import InputError
from jaxfli.types import Equations, PyTree

_Shapes = tuple[tuple[int, ...], ...]
_CURES = {
    jax.errors.TracerBoolConversionError: (
        "a Python `if`, `while`, `and` or `or` depends on the state or a parameter. "
        "Use jnp.where(condition, a, b)."
    ),
    jax.errors.TracerArrayConversionError: (
        "NumPy was called on the state or a parameter. Use jax.numpy in its place."
    ),
    jax.errors.TracerIntegerConversionError: (
        "the state or a parameter is used as a Python integer. Use a fixed number there."
    ),
    jax.errors.ConcretizationTypeError: (
        "the state or a parameter is turned into a Python number, as `math` and `float` do. "
        "Use jax.numpy in its place."
    ),
}


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A function of `(t, z, params)`, `(z, params)` or `(z)`."""

    function: Equations
    # By the shapes of the arguments that it has been inspected with.
    _is_reverse_only: dict[_Shapes, bool] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"expected a function of (t, z, params), not {self.function!r}.")
        if self._arity not in (1, 2, 3):
            raise InputError(
                f"{self._definition}: the function must take (t, z, params), (z, params) or (z)."
            )

    # By identity, because a callable object need not be hashable.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)

    def __call__(self, t: Array, z: Array, params: PyTree, shape: tuple[int, ...]) -> Array:
        call: Callable[..., Array] = partial(self.as_array, shape=shape)
        if self._inspect(self._arguments(t, z, params)):
            call = _differentiated_in_reverse(call)
        if (array := call(t, z, params)).shape != shape:
            raise self._wrong_result(shape, f"{array.dtype} of shape {array.shape}")
        return array.astype(z.dtype)

    def as_array(
        self, t: Array, z: Array, params: PyTree, shape: tuple[int, ...] | None = None
    ) -> Array:
        """The result, of whatever shape. `shape` is only for the messages."""
        result = self._call(self._arguments(t, z, params))
        try:
            array = jnp.asarray(result)
        except (TypeError, ValueError):
            found = f"a {type(result).__name__} that is no array of numbers"
            raise self._wrong_result(shape, found) from None
        if jnp.iscomplexobj(array):
            raise self._wrong_result(shape, f"{array.dtype} of shape {array.shape}")
        return array

    def _wrong_result(self, shape: tuple[int, ...] | None, found: str) -> InputError:
        wanted = f"{shape[0]} real numbers" if shape else "one real number"
        wanted = "real numbers" if shape is None else wanted
        return InputError(
            f"{self._definition}: the function must return {wanted}, but returns {found}."
        )

    def _arguments(self, t: Array, z: Array, params: PyTree) -> tuple[PyTree, ...]:
        return ((z,), (z, params), (t, z, params))[self._arity - 1]

    def _call(self, arguments: tuple[PyTree, ...]) -> PyTree:
        try:
            return self.function(*arguments)
        except InputError:
            raise
        except Exception as error:
            raise InputError(explain(error, self._code_file, self._definition)) from error

    def _inspect(self, arguments: tuple[PyTree, ...]) -> bool:
        """Check the function's jaxpr, and say whether only reverse mode can differentiate it."""
        if (
            shapes := tuple(map(jnp.shape, jax.tree.leaves(arguments)))
        ) not in self._is_reverse_only:

            def call() -> None:
                self._call(arguments)

            jaxpr = jax.make_jaxpr(call)().jaxpr
            self._check_indices(jaxpr)
            self._is_reverse_only[shapes] = _holds_custom_vjp(jaxpr)
        return self._is_reverse_only[shapes]

    def _check_indices(self, jaxpr: Jaxpr) -> None:
        """Refuse a fixed index that is out of range, which JAX would silently clamp."""
        # An index i into n entries is traced as `where(i < 0, i + n, i)`.
        for test, shift in pairwise(jaxpr.eqns):
            numbers: list[PyTree] = [
                getattr(atom, "val", None) for atom in (*test.invars, *shift.invars)
            ]
            is_index = (test.primitive.name, shift.primitive.name) == ("lt", "add") and all(
                np.ndim(x) == 0 and np.asarray(x).dtype.kind == "i" for x in numbers
            )
            if is_index and not -(size := int(numbers[3])) <= (index := int(numbers[0])) < size:
                frames = getattr(test.source_info.traceback, "frames", ())
                lines = [frame.line_num for frame in frames if frame.file_name == self._code_file]
                where = f"{self._code_file}:{lines[0]}" if lines else self._definition
                raise InputError(
                    f"{where}: the index {index} is outside an array of {size} entries. "
                    "Count from 0, and check the system's coordinates."
                )

    def describe(self) -> str:
        return getattr(self.function, "__qualname__", type(self.function).__name__)

    @cached_property
    def _arity(self) -> int:
        positional = [
            parameter
            for parameter in inspect.signature(self.function).parameters.values()
            if parameter.kind not in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        ]
        if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in positional):
            return 3
        required = sum(parameter.default is parameter.empty for parameter in positional)
        # In `field(t, z, params=None)` the default is ours to fill; in `step(z, k=1.0)` it is not.
        wants_params = [parameter.name for parameter in positional[required:]][:1] == ["params"]
        return required + wants_params

    @property
    def _code(self) -> CodeType | None:
        function = inspect.unwrap(getattr(self.function, "func", self.function))
        return getattr(function, "__code__", getattr(type(function).__call__, "__code__", None))

    @property
    def _code_file(self) -> str:
        return self._code.co_filename if self._code else ""

    @property
    def _definition(self) -> str:
        return f"{self._code_file}:{self._code.co_firstlineno}" if self._code else self.describe()


def _holds_custom_vjp(jaxpr: Jaxpr) -> bool:
    found = any(eqn.primitive.name.startswith("custom_vjp") for eqn in jaxpr.eqns)
    return found or any(map(_holds_custom_vjp, subjaxprs(jaxpr)))


def _differentiated_in_reverse(function: Callable[..., Array]) -> Callable[..., Array]:
    """A function that has only reverse mode, as `diffeqsolve` has by default, with forward mode.

    Tangent vectors need that. The derivative is the whole Jacobian times the tangent.
    """

    def jvp(arguments: tuple[PyTree, ...], tangents: tuple[PyTree, ...]) -> tuple[Array, Array]:
        leaves, structure = jax.tree.flatten(arguments)
        changes = enumerate(jax.tree.leaves(tangents))
        moving = {i: change for i, change in changes if not isinstance(change, SymbolicZero)}

        def twice(moved: dict[int, Array]) -> tuple[Array, Array]:
            result = function(
                *jax.tree.unflatten(structure, (dict(enumerate(leaves)) | moved).values())
            )
            return result, result

        jacobians, result = jax.jacrev(twice, has_aux=True)({i: leaves[i] for i in moving})
        terms = (jnp.tensordot(jacobians[i], change, change.ndim) for i, change in moving.items())
        return result, sum(terms, jnp.zeros_like(result))

    wrapped = jax.custom_jvp(lambda *arguments: function(*arguments))
    wrapped.defjvp(jvp, symbolic_zeros=True)
    return wrapped


def explain(error: BaseException, file: str, fallback: str) -> str:
    """`file:line: cause`, for an error raised by the code in a user's file."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename) == Path(file)]
    where = f"{file}:{lines[-1]}" if lines else fallback
    causes = (error, error.__cause__, error.__context__)
    for kind, cure in _CURES.items():
        if any(isinstance(cause, kind) for cause in causes):
            return f"{where}: {cure}"
    if isinstance(error, InputError):
        return f"{where}: {error}"
    if isinstance(error, KeyError):
        return f"{where}: there is no parameter {error}. Give the system a value for it."
    return f"{where}: {type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"
