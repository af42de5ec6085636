"""Calling a user's function, and turning its mistakes into messages that point at them."""

import inspect
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.errors import InputError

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

    function: Callable[..., Any]
    _checked: set[Any] = field(default_factory=set, repr=False)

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

    def __call__(self, t: Array, z: Array, params: Any, shape: tuple[int, ...]) -> Array:
        arguments = ((z,), (z, params), (t, z, params))[self._arity - 1]
        try:
            result = self.function(*arguments)
            self._check_indices(arguments)
        except InputError:
            raise
        except Exception as error:
            raise InputError(explain(error, self._code_file, self._definition)) from error
        try:
            array = jnp.asarray(result)
        except (TypeError, ValueError):
            array = None
        if array is None or array.shape != shape or jnp.iscomplexobj(array):
            wanted = f"{shape[0]} real numbers" if shape else "one real number"
            found = (
                f"a {type(result).__name__} that is no array of numbers"
                if array is None
                else f"{array.dtype} of shape {array.shape}"
            )
            raise InputError(
                f"{self._definition}: the function must return {wanted}, but returns {found}."
            )
        return array.astype(z.dtype)

    def _check_indices(self, arguments: tuple[Any, ...]) -> None:
        """Refuse a fixed index that is out of range, which JAX would silently clamp."""
        if (shapes := tuple(map(jnp.shape, jax.tree.leaves(arguments)))) in self._checked:
            return
        jaxpr = jax.make_jaxpr(lambda: self.function(*arguments))().jaxpr
        # An index i into n entries is traced as `where(i < 0, i + n, i)`.
        for test, shift in pairwise(jaxpr.eqns):
            numbers: list[Any] = [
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
        self._checked.add(shapes)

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
    def _code(self) -> Any:
        function = inspect.unwrap(getattr(self.function, "func", self.function))
        return getattr(function, "__code__", getattr(type(function).__call__, "__code__", None))

    @property
    def _code_file(self) -> str:
        return self._code.co_filename if self._code else ""

    @property
    def _definition(self) -> str:
        return f"{self._code_file}:{self._code.co_firstlineno}" if self._code else self.describe()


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
