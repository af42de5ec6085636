"""The keys of a table, from the declaration of the class that it builds."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from typing import Annotated, TypeVar

from pydantic import Field, PlainValidator, StrictBool, WrapValidator, create_model
from pydantic.fields import FieldInfo

from jaxfli.config.table import (
    AS_JSON,
    Duration,
    Exact,
    Numbers,
    Sign,
    Table,
    Text,
    Toml,
    Transient,
    Whole,
    number,
    one_of,
    positive,
    shown,
)
from jaxfli.declaration import TANGENT_MEASURES, VECTOR_NAMES, Argument, Declaration, Range
from jaxfli.errors import InputError
from jaxfli.numbers import whole_number

_Table = TypeVar("_Table", bound=Table)


class CellsTable(Table):
    min: Exact
    max: Exact
    n: Whole


def _direction(value: Toml, as_list: Callable[[Toml], list[Fraction]]) -> str | list[Fraction]:
    if isinstance(value, list):
        return as_list(value)
    if value not in VECTOR_NAMES:
        names = " or ".join(f'"{name}"' for name in VECTOR_NAMES)
        raise InputError(f"must be a list in square brackets, or {names}; not {shown(value)}.")
    return str(value)


# For each type of `jaxfli.types` that is one number, what reads it.
_NUMBERS: dict[str, Callable[[Toml], Fraction]] = {
    "Parameter": number,
    "Setting": number,
    "Positive": positive,
}
# For each of the others, its form in a config.
_FORMS: dict[str, object] = {
    "Duration": Duration,
    "Sign": Sign,
    "Transient": Transient,
    "Direction": Annotated[list[Exact], WrapValidator(_direction), AS_JSON],
    "Cells": dict[str, CellsTable],
    "TangentMeasure": Annotated[str, one_of(*TANGENT_MEASURES)],
    "Equations": Text,
    "Params": dict[str, Numbers],
    "bool": StrictBool,
}
_EXAMPLES = {"Cells": "the region, such as cells.x = { min = 0, max = 1, n = 20 }"}


def table_for(
    declaration: Declaration,
    base: type[_Table],
    arguments: Mapping[str, Argument],
    **more_keys: tuple[object, None],
) -> type[_Table]:
    """A subclass of `base` with a key for each of `arguments` that it lacks."""
    keys = {
        name: (_form(argument, f"{declaration.class_name}'s {name}"), _field(argument))
        for name, argument in arguments.items()
        if name not in base.model_fields
    }
    table = create_model(  # type: ignore[call-overload]
        f"{declaration.class_name}Table", __base__=base, **more_keys, **keys
    )
    table.declaration = declaration
    return table


def _form(argument: Argument, what: str) -> object:
    if argument.type in _NUMBERS:
        read = partial(_within, _NUMBERS[argument.type], argument.range or Range())
        return Annotated[Fraction, PlainValidator(read), AS_JSON] | None
    if argument.type == "VectorCount":
        least = (argument.range or Range()).least_count
        return Annotated[int, PlainValidator(lambda v: whole_number(number(v), "it", least))] | None
    if argument.type not in _FORMS:
        known = ", ".join([*_NUMBERS, "VectorCount", *_FORMS])
        raise TypeError(f"{what} has the type {argument.type}. A config can give only {known}.")
    return _FORMS[argument.type] | None  # type: ignore[operator]


def _field(argument: Argument) -> FieldInfo:
    """A store records a table with its defaults, and compares it to resume. Only those of signs
    and counts are filled in, so the others may be left to the class."""
    if argument.required and argument.type != "Parameter":  # A grid may set a parameter.
        return Field(description=_EXAMPLES.get(argument.type))
    return Field(argument.default if argument.type in ("Sign", "VectorCount") else None)  # type: ignore[return-value]


def _within(read: Callable[[Toml], Fraction], allowed: Range, value: Toml) -> Fraction:
    if (result := read(value)) not in allowed:
        usual = f"must be {allowed}, not {value}. {allowed.hint}".rstrip()
        raise InputError(allowed.refusal.format(float(result)) or usual)
    return result
