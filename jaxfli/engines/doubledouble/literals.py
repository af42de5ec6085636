"""The float constants of a jaxpr: which were rounded, and which of those JAX itself put there."""

import re
import sys
from fractions import Fraction
from typing import cast

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from jaxfli.engines.doubledouble.arithmetic import Pair, constant
from jaxfli.engines.doubledouble.error_free import PlainArray
from jaxfli.engines.doubledouble.exponential import LN2, LN10
from jaxfli.engines.jaxprs import CALLS, called_jaxpr, jit_source, own_operation
from jaxfli.numbers import PI

EXACT_CONSTANT = "exact_constant"
IN_FLOAT64 = "in_float64"
_MOST_TYPED = 256

# log10, logaddexp2, deg2rad and rad2deg leave nothing in a jaxpr but a product with one of these.
_JNP_FACTORS = {float(value): value for value in (1 / LN10, 1 / LN2, LN2, PI / 180, 180 / PI)}
_JNP_SOURCE = re.compile(r"[/\\]jax[/\\]_src[/\\](numpy|scipy|nn)[/\\]")
# The constants of the first two are thresholds, and those of the last are its caller's.
_TOLERANT = ("isclose", "allclose")
_CALLS_BACK = ("_piecewise",)


def opened(closed: ClosedJaxpr | Jaxpr) -> Jaxpr:
    return cast(Jaxpr, getattr(closed, "jaxpr", closed))


def library_name(eqn: JaxprEqn) -> str | None:
    """The name of the JAX library function that `eqn` calls, if it calls one."""
    name = eqn.params["name"] if _JNP_SOURCE.search(jit_source(eqn)) else None
    return None if name in _CALLS_BACK else name


def is_limited_to_float64(eqn: JaxprEqn) -> bool:
    """Whether `eqn` calls a library function, such as `sinc`, built on rounded constants."""
    name = library_name(eqn)
    return name not in (None, *_TOLERANT) and bool(inexact_literals(eqn.params["jaxpr"]))


def restored_factors(jaxpr: Jaxpr) -> dict[tuple[JaxprEqn, int], Pair]:
    """All the digits of the factors that JAX rounded, by equation and place of operand."""
    restored = {}
    cube_roots: set[Var] = set()  # and their powers, of which the derivative takes a third
    for eqn in jaxpr.eqns:
        name = eqn.primitive.name
        if name not in ("cbrt", "integer_pow", "mul"):
            continue
        of_root = any(not isinstance(x, Literal) and x in cube_roots for x in eqn.invars)
        if name == "cbrt" or (of_root and eqn.params.get("y") == -2):
            cube_roots.update(eqn.outvars)
        factors = {**_JNP_FACTORS, 1 / 3: Fraction(1, 3)} if of_root else _JNP_FACTORS
        for position, atom in enumerate(eqn.invars):
            if name != "mul" or not isinstance(atom, Literal) or np.ndim(atom.val):
                continue
            if exact := factors.get(np.asarray(atom.val).item()):
                restored[eqn, position] = constant(exact)
    return restored


def _looks_rounded(value: float) -> bool:
    """True unless the value is the decimal that it prints as, or has few binary digits."""
    if not abs(value) < sys.float_info.max:
        return False
    has_few_bits = (np.frexp(value)[0] * 2**32).is_integer()
    return not has_few_bits and Fraction(repr(value)) != Fraction(value)


def _collect(closed: ClosedJaxpr | Jaxpr, found: list[PlainArray]) -> list[bool]:
    """Add the constants that reach the results to `found`, and say which inputs reach them."""
    jaxpr = opened(closed)
    needed = set()

    def need(atom: Var | Literal) -> None:
        if isinstance(atom, Literal):
            found.append(atom.val)
        else:
            needed.add(atom)

    for atom in jaxpr.outvars:
        need(atom)
    restored = restored_factors(jaxpr)
    for eqn in reversed(jaxpr.eqns):
        if own_operation(eqn) not in (EXACT_CONSTANT, IN_FLOAT64) and needed.intersection(
            eqn.outvars
        ):
            for position in _needed_operands(eqn, found):
                if (eqn, position) not in restored:
                    need(eqn.invars[position])
    consts = zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True)
    found.extend(value for variable, value in consts if variable in needed)
    return [variable in needed for variable in jaxpr.invars]


def _needed_operands(eqn: JaxprEqn, found: list[PlainArray]) -> list[int]:
    params, positions = eqn.params, list(range(len(eqn.invars)))
    if eqn.primitive.name == "while":
        tested = params["cond_nconsts"]
        carried = positions[tested + params["body_nconsts"] :]
        calls = [
            (params["cond_jaxpr"], positions[:tested] + carried),
            (params["body_jaxpr"], positions[tested:]),
        ]
    elif eqn.primitive.name == "cond":
        calls = [(branch, positions[1:]) for branch in params["branches"]]
    elif eqn.primitive.name in (*CALLS, "scan") and library_name(eqn) is None:
        calls = [(called_jaxpr(eqn), positions)]
    else:
        return positions
    needed = {0} if eqn.primitive.name == "cond" else set()
    for body, operands in calls:
        needed.update(np.compress(_collect(body, found), operands).tolist())
    return sorted(needed)


def inexact_literals(closed_jaxpr: ClosedJaxpr) -> list[float]:
    """The constants that look rounded, such as 0.1 or pi, in ascending order.

    Double-double reads them as the float64 that they are, which is seldom what was meant.
    """
    found: list[PlainArray] = []
    _collect(closed_jaxpr, found)
    arrays = [np.asarray(value) for value in found if _is_concrete_float(value)]
    # A table holds data, which nobody typed.
    arrays = [array for array in arrays if array.size <= _MOST_TYPED]
    return sorted({x for array in arrays for x in array.ravel().tolist() if _looks_rounded(x)})


def _is_concrete_float(value: PlainArray) -> bool:
    return not isinstance(value, jax.core.Tracer) and jax.typeof(value).dtype in (
        np.float32,
        np.float64,
    )
