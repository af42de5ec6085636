"""A solver's fields, given as keywords."""

import dataclasses
from collections.abc import Callable
from typing import TypedDict

from jaxfli.errors import InputError, suggest
from jaxfli.solver import Solver


class SolverSettings(TypedDict, total=False):
    """The fields of `Solver`, for type checkers."""

    engine: str
    precision: str
    tolerance: float | None
    max_steps: int | None


def solver_with(
    solver: Solver | None, settings: SolverSettings, caller: Callable[..., object]
) -> Solver:
    fields = [field.name for field in dataclasses.fields(Solver)]
    for key in settings:
        if key not in fields:
            options = [*(caller.__kwdefaults__ or ()), *fields]
            raise InputError(f"{caller.__name__} has no option {key!r}. {suggest(key, options)}")
    if solver is not None and not isinstance(solver, Solver):
        raise InputError(
            f'solver must be a Solver, such as jf.Solver(engine="xla"), not {solver!r}.'
        )
    return dataclasses.replace(solver or Solver(), **settings)
